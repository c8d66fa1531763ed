/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Evicts the least requested. Counts are halved only when one would overflow. */
#pragma once

#include "counts.h"

INLINE void lfu_request(struct set *set, struct history *h)
{
	tick(set);
	if (count_of(set, h) == 0xffff)
		halve_counts(set);
	set_count(set, h, count_of(set, h) + 1);
}

INLINE u64 lfu_worth(const struct set *set, const struct way *way)
{
	return by_count(set, &way->history);
}

/* One that returns does not win a tie: in a loop it would evict what is wanted next. */
INLINE u64 lfu_bid(const struct set *set, const struct way *way)
{
	return lfu_worth(set, way) - (count_of(set, &way->history) > 1 ? CLOCK_MASK : 0);
}

/* Under the coin a count is requests × cost, and ghosts have counts too. */
INLINE void lfu_forget(struct set *set)
{
	set->epoch += 16;
}

static const struct rank lfu = { lfu_request, lfu_worth, by_count, .bid = lfu_bid,
				 .forget = lfu_forget };
