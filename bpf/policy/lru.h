/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Evicts the least recently requested. */
#pragma once

#include "counts.h"

INLINE void lru_request(struct set *set, struct history *h)
{
	/* The latest stays the latest, so CPUs that share it write nothing. */
	if (!h->when || age_of(set, h))
		h->when = ++set->clock << 8;
}

INLINE u64 lru_worth(const struct set *set, const struct way *way)
{
	return then_by_age(0, set, &way->history);
}

static const struct rank lru = { lru_request, lru_worth };
