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

INLINE u64 lfu_demand(const struct set *set, const struct history *h)
{
	return then_by_age(count_of(set, h), set, h);
}

INLINE u64 lfu_worth(const struct set *set, const struct way *way)
{
	return lfu_demand(set, &way->history);
}

static const struct rank lfu = { lfu_request, lfu_worth, lfu_demand, .refuses = true };
