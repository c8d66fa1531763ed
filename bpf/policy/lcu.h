/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Evicts the least w̄ × requests in the last finished interval, or until there is one, so far. */
#pragma once

#include "counts.h"

#define LCU_INTERVAL 2048 /* requests to the set */

/* The low byte is this interval's count, and the high byte the last one's. */
INLINE u32 lcu_counts(const struct set *set, const struct history *h)
{
	return epochs_since(set, h) > 1 ? 0 : (u16)(h->count << 8 * epochs_since(set, h));
}

INLINE void lcu_request(struct set *set, struct history *h)
{
	u32 counts;

	tick(set);
	if (set->span >= LCU_INTERVAL) {
		set->epoch++;
		set->span = 0;
	}
	counts = lcu_counts(set, h);
	set_count(set, h, counts + ((u8)counts < 0xff));
}

INLINE u64 lcu_worth(const struct set *set, const struct way *way)
{
	const struct history *h = &way->history;
	u32 requests = lcu_counts(set, h) >> (set->epoch ? 8 : 0);

	return then_by_age(requests * min(way->ewma, 0xffffffff), set, h);
}

INLINE u64 lcu_demand(const struct set *set, const struct history *h)
{
	return then_by_age((lcu_counts(set, h) >> 8) + (u8)lcu_counts(set, h), set, h);
}

static const struct rank lcu = { lcu_request, lcu_worth, lcu_demand, .costs = true };
