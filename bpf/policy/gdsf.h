/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Greedy Dual Size Frequency (Cherkasova, 1998): a request sets a content's priority to
 * L + requests × w̄ ÷ size. The least is evicted, and L becomes its priority.
 *
 * The set's clock is L, and a history's when is the L of its last request. Only the excess of a
 * priority over L is ever worked out, so L may wrap. L is in whole units of cost, so a w̄ below 1
 * counts as 1.
 */
#pragma once

#include "rank.h"

INLINE void gdsf_request(struct set *set, struct history *h)
{
	h->count += h->count < 0xffff;
	h->when = set->clock;
}

INLINE u64 gdsf_worth(const struct set *set, const struct way *way)
{
	u64 credit =
		min(way->history.count * max(way->ewma, 1 << COST_SHIFT) >> COST_SHIFT, 1U << 31);

	return credit - min(credit, set->clock - way->history.when);
}

/*
 * A shard's victim is the least only of a sample, and L would pass all the others' least too. So
 * it rises by that sample's share, which the check rounds up or down.
 */
INLINE void gdsf_evict(struct set *set, const struct way *victim, struct history *newcomer)
{
	u32 samples = config.shards ? max(set->stride, 1) : 1;

	set->clock += (gdsf_worth(set, victim) + victim->history.check % samples) / samples;
	newcomer->when = set->clock;
}

/* Only residents gather counts, so those that old costs let in would outbid all others. */
INLINE void gdsf_forget(struct set *set)
{
#pragma unroll
	for (u32 i = 0; i < WAYS; i++)
		set->ways[i].history.count = 0;
}

static const struct rank gdsf = { gdsf_request, gdsf_worth, .evict = gdsf_evict,
				  .forget = gdsf_forget, .costs = true };
