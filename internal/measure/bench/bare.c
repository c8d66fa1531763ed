//go:build ignore

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The bare programs that the datapath is measured against, and the harness that times both. */
#include <linux/pkt_cls.h>

#include "../../../bpf/core/frame.h"

#define BATCH  1024
#define LAPS   1024
#define STEPS  4
#define FRAMES 8 /* of one packet */

#define TYPE_ARP bpf_htons(0x0806)

char _license[] SEC("license") = "Dual MIT/GPL";

/* The bare store: for each of so many names, a power of two, so many frames with room for size. */
const volatile u32 names, frames, size;
const volatile u32 lens[FRAMES];

/* Where the harness writes, or 0. Each number has its complement, which leaves checksums right. */
struct template
{
	u32 len;
	u32 id_at;
	u32 ulc_at, ulc_balance_at;
	u32 serial_at, serial_balance_at; /* what the fragments of one packet share */
	u8 bytes[MAX_FRAME];
};

/*
 * Repeats of a test run reuse the frame that the last one left, so the harness writes it anew and
 * then jumps to the program under test. A script plays a batch of each of its steps in turn, all
 * with the same names.
 */
struct step {
	u32 ns[LAPS]; /* that each took */
	u32 count;
	struct template frames[FRAMES];
};

struct script {
	u32 steps;
	u32 first;  /* name; each batch has new ones */
	u32 listed; /* unless so many are in the list */
	u32 lap;    /* packets that are timed together; it divides BATCH */
	u32 batch, step, done, frame;
	u64 since;
	u64 head,
		last_head; /* where the frame first started, and where the last program left that */
	struct step list[STEPS];
} script;

/* Names in a random order, as requests come, so that no prefetcher can see the next one. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, u32);
} name_list SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, STEPS);
	__type(key, u32);
	__type(value, u32);
} xdp_subjects SEC(".maps"), tc_subjects SEC(".maps");

/* The name and the fragment in hand, which saves a bare program from reading the packet. */
u64 id, fragment;

/* Counts the runs in which the harness or a bare program did not do its work. */
u64 failures;

INLINE int unless(long error, int verdict)
{
	if (error)
		failures++;
	return verdict;
}

INLINE struct step *next_step(void)
{
	struct step *step = &script.list[masked(script.step, STEPS - 1)];
	u64 now;

	if (script.frame || script.done & (script.lap - 1))
		return step;
	now = bpf_ktime_get_ns();
	if (script.since)
		step->ns[masked((script.batch * BATCH + script.done) / script.lap - 1, LAPS - 1)] =
			now - script.since;
	if (script.done == BATCH) {
		script.done = 0;
		script.step = (script.step + 1) % script.steps;
		script.batch += !script.step;
	}
	script.since = now;
	return &script.list[masked(script.step, STEPS - 1)];
}

INLINE long store(void *ctx, const enum hook hook, u32 at, void *from, u32 len)
{
	return hook == HOOK_XDP ? bpf_xdp_store_bytes(ctx, at, from, len) :
				  bpf_skb_store_bytes(ctx, at, from, len, 0);
}

INLINE long put(void *ctx, const enum hook hook, u32 at, u32 balance_at, u32 number)
{
	u32 balance = ~number;

	return at &&
	       (store(ctx, hook, at, &number, 4) || store(ctx, hook, balance_at, &balance, 4));
}

/* IP's identification has no spare word beside it, so the complement is added to what is there. */
INLINE long put_serial(void *ctx, const enum hook hook, const struct template *t, u16 serial)
{
	u32 balance;

	if (!t->serial_at)
		return 0;
	balance = WORD(u16, t->bytes + masked(t->serial_balance_at, 0xff)) + (u16)~serial;
	balance += balance >> 16;
	return store(ctx, hook, t->serial_at, &serial, 2) ||
	       store(ctx, hook, t->serial_balance_at, &balance, 2);
}

/* Read back from a map, an address is a number. */
INLINE long restore_head(struct xdp_md *xdp)
{
	WRITE_ONCE(script.last_head, xdp->data);
	if (!script.head)
		script.head = READ_ONCE(script.last_head);
	return bpf_xdp_adjust_head(xdp, script.head - READ_ONCE(script.last_head));
}

INLINE long resize(void *ctx, const enum hook hook, u32 len)
{
	if (hook == HOOK_XDP)
		return restore_head(ctx) || bpf_xdp_adjust_tail(ctx, len - xdp_len(ctx));
	return len != ((struct __sk_buff *)ctx)->len && bpf_skb_change_tail(ctx, len, 0);
}

INLINE long write_next_frame(void *ctx, const enum hook hook)
{
	struct step *step = next_step();
	struct template *t = &step->frames[masked(script.frame, FRAMES - 1)];
	u32 turn = script.done, first = script.first + script.batch * BATCH;
	u32 *listed = script.listed ? array_at(&name_list, (first + turn) % script.listed) : NULL;
	u64 len;

	id = listed ? *listed : first + turn * (turn + 1) / 2 % BATCH;
	fragment = script.frame++;
	if (script.frame == step->count) {
		script.frame = 0;
		script.done++;
	}
	if (resize(ctx, hook, t->len))
		return true;
	len = opaque(t->len - 1);
	/* Each Data is costlier than the last, so that every policy admits it. */
	return len >= MAX_FRAME || store(ctx, hook, 0, t->bytes, len + 1) ||
	       put(ctx, hook, t->id_at, t->id_at + 4, id) ||
	       put(ctx, hook, t->ulc_at, t->ulc_balance_at, bpf_htonl(BATCH + first + turn)) ||
	       put_serial(ctx, hook, t, id);
}

SEC("xdp.frags")
int harness_xdp(struct xdp_md *xdp)
{
	if (!write_next_frame(xdp, HOOK_XDP))
		bpf_tail_call(xdp, &xdp_subjects, script.step);
	return unless(true, XDP_ABORTED);
}

SEC("tc")
int harness_tc(struct __sk_buff *skb)
{
	if (!write_next_frame(skb, HOOK_TC))
		bpf_tail_call(skb, &tc_subjects, script.step);
	return unless(true, TC_ACT_SHOT);
}

struct sent {
	u64 frames, bytes;
} sent;

/* Stands at a device's egress for its driver, and takes less time than any. */
SEC("tc")
int sink(struct __sk_buff *skb)
{
	sent.frames++;
	sent.bytes += skb->len;
	return TC_ACT_STOLEN;
}

/* The loader sets the sizes of both. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, 1);
} replies SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u64));
	__uint(value_size, 1);
} lru_replies SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 32768);
	__type(key, u64);
	__type(value, u64);
} asked SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 32768);
	__type(key, u64);
	__type(value, u64);
} awaited SEC(".maps");

SEC("xdp.frags")
int bare_pass(struct xdp_md *xdp)
{
	return XDP_PASS;
}

SEC("tc")
int bare_pass_tc(struct __sk_buff *skb)
{
	return TC_ACT_UNSPEC;
}

SEC("xdp.frags")
int bare_hit(struct xdp_md *xdp)
{
	void *reply = array_at(&replies, id & (names - 1));

	return unless(!reply || bpf_xdp_adjust_tail(xdp, size - xdp_len(xdp)) ||
			      bpf_xdp_store_bytes(xdp, 0, reply, size),
		      XDP_TX);
}

SEC("xdp.frags")
int bare_miss(struct xdp_md *xdp)
{
	return unless(bpf_map_update_elem(&asked, &id, &id, BPF_ANY), bpf_redirect(1, 0));
}

/* Sets the scene for bare_data. */
SEC("xdp.frags")
int bare_await(struct xdp_md *xdp)
{
	return unless(bpf_map_update_elem(&awaited, &id, &id, BPF_ANY), XDP_DROP);
}

SEC("xdp.frags")
int bare_data(struct xdp_md *xdp)
{
	void *slot = array_at(&replies, id & (names - 1));

	return unless(!slot || !bpf_map_lookup_elem(&awaited, &id) ||
			      bpf_map_delete_elem(&awaited, &id) ||
			      bpf_xdp_load_bytes(xdp, 0, slot, size),
		      bpf_redirect(1, 0));
}

/* The map takes the bytes straight from the frame. */
SEC("xdp.frags")
int bare_data_lru(struct xdp_md *xdp)
{
	struct buffer b = buffer_of(xdp, HOOK_XDP);

	return unless(b.data + size > b.end ||
			      bpf_map_update_elem(&lru_replies, &id, b.data, BPF_ANY),
		      bpf_redirect(1, 0));
}

SEC("tc")
int bare_data_tc(struct __sk_buff *skb)
{
	u8 *slot = array_at(&replies, id & (names - 1));
	u64 i = opaque(fragment), len = opaque(skb->len - 1);

	return unless(!slot || i >= frames || len >= size ||
			      bpf_skb_load_bytes(skb, 0, slot + i * size, len + 1),
		      TC_ACT_UNSPEC);
}

/* The frames are ready-made, headers and checksums included. The last needs no clone. */
INLINE int send_stored(struct __sk_buff *skb, u32 name)
{
	u8 *slot = array_at(&replies, name & (names - 1));

#pragma unroll
	for (u32 i = 0; i < FRAMES; i++) {
		if (!slot || resize(skb, HOOK_TC, lens[i]) ||
		    bpf_skb_store_bytes(skb, 0, slot + i * size, lens[i], 0))
			break;
		if (i + 1 == frames)
			return bpf_redirect(skb->ifindex, 0);
		if (bpf_clone_redirect(skb, skb->ifindex, 0))
			break;
	}
	return unless(true, TC_ACT_SHOT);
}

SEC("tc")
int bare_hit_tc(struct __sk_buff *skb)
{
	return send_stored(skb, id);
}

/* On a real link, answers whatever comes with each name's frames in turn. */
SEC("tc")
int bare_reply(struct __sk_buff *skb)
{
	return skb->protocol == TYPE_ARP ? TC_ACT_OK : send_stored(skb, id++);
}

/* A spin takes far less than this. After a longer gap, something else has had the CPU. */
#define LONGEST_SPIN_NS 400

u64 spun, last_spin;

/* Not XDP, whose test runs sleep as they begin and end. */
SEC("tc")
int spin(struct __sk_buff *skb)
{
	u64 now = bpf_ktime_get_ns();

	if (now - last_spin < LONGEST_SPIN_NS)
		spun += now - last_spin;
	last_spin = now;
	return TC_ACT_OK;
}
