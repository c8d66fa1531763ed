//go:build ignore

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The bare programs that the datapath is measured against, and the harness that times both. */
#include <linux/pkt_cls.h>

#include "../../bpf/types.h"

#define NAMES	1024
#define KB	1024
#define STEPS	2
#define BATCHES 128

char _license[] SEC("license") = "Dual MIT/GPL";

/*
 * Repeats of a test run reuse the frame that the last one left, so the harness writes it anew and
 * then jumps to the program under test. A script plays batches of each of its steps in turn, all
 * with the same names, and moves on to new names or repeats them.
 */
struct step {
	u32 ns[BATCHES]; /* that each batch took */
	u32 len;	 /* of the frame */
	u32 ulc_at;	 /* where ULC is, if anywhere */
	u32 id_at;	 /* where 8 bytes of the name say which one it is */
	u8 frame[MAX_FRAME];
};

struct script {
	u32 steps;
	u32 first; /* of the batch's names */
	u32 cycle; /* whether to use them again */
	u32 batch, step, done;
	u64 since;
	struct step list[STEPS];
} script;

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, STEPS);
	__type(key, u32);
	__type(value, u32);
} subjects SEC(".maps");

/* The name in hand, which saves a bare program from reading the packet. */
u64 id;

SEC("xdp.frags")
int harness(struct xdp_md *xdp)
{
	struct step *step = &script.list[masked(script.step, STEPS - 1)];
	u64 len, marked;
	u32 turn;

	if (script.done == NAMES) {
		u64 now = bpf_ktime_get_ns();

		step->ns[masked(script.batch, BATCHES - 1)] = now - script.since;
		script.since = now;
		script.done = 0;
		if (++script.step == script.steps) {
			script.step = 0;
			script.batch++;
			if (!script.cycle)
				script.first += NAMES;
		}
		step = &script.list[masked(script.step, STEPS - 1)];
	} else if (!script.since) {
		script.since = bpf_ktime_get_ns();
	}
	/* Out of order, as requests are, so that no prefetcher can see the next one coming. */
	turn = script.done++;
	id = script.first + turn * (turn + 1) / 2 % NAMES;
	/* A number and its complement leave any checksum as it is. */
	marked = ~id << 32 | id;
	len = opaque(step->len - 1);
	if (len >= MAX_FRAME || bpf_xdp_adjust_tail(xdp, len + 1 - xdp_len(xdp)) ||
	    bpf_xdp_store_bytes(xdp, 0, step->frame, len + 1) ||
	    bpf_xdp_store_bytes(xdp, step->id_at, &marked, sizeof(marked)))
		return XDP_ABORTED;
	/* Each Data is dearer than the last, so that every policy admits it. */
	marked = bpf_htonl(script.first + turn + 1);
	if (step->ulc_at && bpf_xdp_store_bytes(xdp, step->ulc_at, &marked, 4))
		return XDP_ABORTED;
	bpf_tail_call(xdp, &subjects, script.step);
	return XDP_ABORTED;
}

struct kilobyte {
	u8 bytes[KB];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, NAMES);
	__type(key, u32);
	__type(value, struct kilobyte);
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

SEC("xdp.frags")
int bare_hit(struct xdp_md *xdp)
{
	struct kilobyte *reply = array_at(&replies, id % NAMES);

	return unless(!reply || bpf_xdp_adjust_tail(xdp, KB - xdp_len(xdp)) ||
			      bpf_xdp_store_bytes(xdp, 0, reply, KB),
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
	struct kilobyte *slot = array_at(&replies, id % NAMES);

	return unless(!slot || !bpf_map_lookup_elem(&awaited, &id) ||
			      bpf_map_delete_elem(&awaited, &id) ||
			      bpf_xdp_load_bytes(xdp, 0, slot, KB),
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
