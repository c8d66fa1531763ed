//go:build ignore

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The bare programs that the datapath is measured against, and the harness that times both. */
#include <linux/pkt_cls.h>

#include "../../../bpf/core/frame.h"

#define BATCH	1024
#define BATCHES 1024
#define STEPS	2

char _license[] SEC("license") = "Dual MIT/GPL";

const volatile u32 size, names; /* of a Data; in the store, a power of two */

/*
 * Repeats of a test run reuse the frame that the last one left, so the harness writes it anew and
 * then jumps to the program under test. A script plays a batch of each of its steps in turn, all
 * with the same names.
 */
struct step {
	u32 ns[BATCHES]; /* that each batch took */
	u32 len;	 /* of the frame */
	/* Where the harness writes. Each number has its complement, which leaves any checksum
	 * right. */
	u32 id_at, ulc_at, balance_at;
	u8 frame[MAX_FRAME];
};

struct script {
	u32 steps;
	u32 first;  /* name; each batch has new ones */
	u32 listed; /* unless so many are in the list */
	u32 batch, step, done;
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
} subjects SEC(".maps");

/* The name in hand, which saves a bare program from reading the packet. */
u64 id;

INLINE struct step *next_step(void)
{
	struct step *step = &script.list[masked(script.step, STEPS - 1)];
	u64 now;

	if (script.since && script.done < BATCH)
		return step;
	now = bpf_ktime_get_ns();
	if (script.since) {
		step->ns[masked(script.batch, BATCHES - 1)] = now - script.since;
		script.done = 0;
		script.step = (script.step + 1) % script.steps;
		script.batch += !script.step;
	}
	script.since = now;
	return &script.list[masked(script.step, STEPS - 1)];
}

INLINE long put(struct xdp_md *xdp, u32 at, u32 balance_at, u32 number)
{
	u32 balance = ~number;

	return bpf_xdp_store_bytes(xdp, at, &number, 4) ?:
		       bpf_xdp_store_bytes(xdp, balance_at, &balance, 4);
}

/* Read back from a map, an address is a number. */
INLINE long restore_head(struct xdp_md *xdp)
{
	WRITE_ONCE(script.last_head, xdp->data);
	if (!script.head)
		script.head = READ_ONCE(script.last_head);
	return bpf_xdp_adjust_head(xdp, script.head - READ_ONCE(script.last_head));
}

SEC("xdp.frags")
int harness(struct xdp_md *xdp)
{
	struct step *step = next_step();
	u32 turn = script.done++, serial = script.first + script.batch * BATCH;
	u32 *listed = script.listed ? array_at(&name_list, (serial + turn) % script.listed) : NULL;
	u64 len = opaque(step->len - 1);

	id = listed ? *listed : serial + turn * (turn + 1) / 2 % BATCH;
	if (len >= MAX_FRAME || restore_head(xdp) ||
	    bpf_xdp_adjust_tail(xdp, len + 1 - xdp_len(xdp)) ||
	    bpf_xdp_store_bytes(xdp, 0, step->frame, len + 1) ||
	    put(xdp, step->id_at, step->id_at + 4, id))
		return XDP_ABORTED;
	/* Each Data is costlier than the last, so that every policy admits it. */
	if (step->ulc_at && put(xdp, step->ulc_at, step->balance_at, bpf_htonl(serial + turn)))
		return XDP_ABORTED;
	bpf_tail_call(xdp, &subjects, script.step);
	return XDP_ABORTED;
}

/* The loader sets both sizes. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, 1);
} replies SEC(".maps");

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

/* Counts the runs in which a bare program did not do its work. */
u64 failures;

INLINE int unless(long error, int verdict)
{
	if (error)
		failures++;
	return verdict;
}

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

/* Answers anything with the frame of the script's first step. */
SEC("tc")
int bare_reply(struct __sk_buff *skb)
{
	u64 len = opaque(script.list[0].len - 1);

	if (len >= MAX_FRAME || bpf_skb_change_tail(skb, len + 1, 0) ||
	    bpf_skb_store_bytes(skb, 0, script.list[0].frame, len + 1, 0))
		return TC_ACT_SHOT;
	return bpf_redirect(skb->ifindex, 0);
}
