/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Counts that age, for ranks to share. A history's when is clock << 8 | epoch. */
#pragma once

#include "rank.h"

#define CLOCK_MASK 0xffffff

/* In ticks, which but for a shard are requests to the set. */
INLINE u32 age_of(const struct set *set, const struct history *h)
{
	return (set->clock - (h->when >> 8)) & CLOCK_MASK;
}

/* Leaves the latest request ahead among contents of one value. */
INLINE u64 then_by_age(u64 value, const struct set *set, const struct history *h)
{
	return value << 24 | (CLOCK_MASK - age_of(set, h));
}

/* A new epoch ages every count, which each undergoes when it is next read. */
INLINE u32 epochs_since(const struct set *set, const struct history *h)
{
	return (u8)(set->epoch - h->when);
}

INLINE void halve_counts(struct set *set)
{
	set->epoch++;
	set->span /= 2;
}

INLINE u32 count_of(const struct set *set, const struct history *h)
{
	return epochs_since(set, h) > 15 ? 0 : h->count >> epochs_since(set, h);
}

INLINE u64 by_count(const struct set *set, const struct history *h)
{
	return then_by_age(count_of(set, h), set, h);
}

/*
 * The span is the requests that counts are out of. A shard's clock runs as that of a mean set of
 * WAYS residents would, so that times mean the same in both.
 */
INLINE void tick(struct set *set)
{
	if (config.shards) {
		if (++set->phase < set->stride)
			return;
		set->phase = 0;
	}
	set->clock++;
	set->span++;
}

INLINE void set_count(const struct set *set, struct history *h, u32 count)
{
	h->count = count;
	h->when = set->clock << 8 | (u8)set->epoch;
}
