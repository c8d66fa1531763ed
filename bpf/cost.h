/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Upstream link cost: samples go to the agent, and w̄ comes back. */
#pragma once

#include "count.h"

/* w̄ is kept in 256ths. */
#define COST_SHIFT 8

/* The loader sizes both. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} samples SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1);
	__type(key, u64);
	__type(value, u64);
} costs SEC(".maps");

INLINE u32 cost_add(u32 ulc, u32 cost)
{
	return min((u64)ulc + cost, 0xffffffff);
}

/* The agent polls: waking it would cost more than forwarding the packet. */
INLINE void cost_sample(struct packet *p)
{
	struct sample sample = {};

	sample.content = p->hash;
	sample.ulc = p->is.ulc;
	if (bpf_ringbuf_output(&samples, &sample, sizeof(sample), BPF_RB_NO_WAKEUP))
		COUNT(p->is.face, samples_lost, 1);
}

/* A content's w̄; one that has none yet is judged by the ULC in hand. */
INLINE u64 cost_mean(u64 content, u32 ulc)
{
	u64 *mean = bpf_map_lookup_elem(&costs, &content);

	return mean ? *mean : (u64)ulc << COST_SHIFT;
}

/* Comes up true with probability w̄ / w̄max. Costs have 40 bits, which leaves 24 for the toss. */
INLINE bool cost_coin(u64 mean)
{
	u64 most = knob(KNOB_MAX_COST);

	return mean >= most || (bpf_get_prandom_u32() >> 8) * most < mean << 24;
}
