/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Evicts the least λ × w̄, where λ mixes counts with recency. docs/policies.md gives the reasons. */
#pragma once

#include "counts.h"

/* Times are in requests to the set; rates are a share of them. */
#define RATE_ONE       (1 << 23)
#define MAX_SPAN       32768 /* counts are halved at this age, */
#define MIN_SPAN       1024  /* and from this age when a content falls silent: */
#define SILENCE	       12    /* that is, misses this many of its turns */
#define SOON	       32    /* a repeat within this time may be a burst */
#define BURST_ONE      (1 << 24)
#define BURST_SHIFT    10 /* burstiness is a mean over 2^10 requests */
#define BURST_NOISE    (BURST_ONE / 100)
#define BURST_AT_FIRST (BURST_ONE / 4)

/* A little more than the span, so that the first few requests do not look like floods. */
INLINE u32 span_of(const struct set *set)
{
	return set->span + WAYS;
}

/*
 * A set's burst is how much likelier a prompt repeat is than counts predict, less BURST_AT_FIRST.
 * Only a content that is rarely asked for can tell a burst from chance.
 */
INLINE void learn_burst(struct set *set, u32 count, u32 age)
{
	int surprise = count && age <= SOON ? BURST_ONE : 0;

	if (count * SOON * 4 >= span_of(set))
		return;
	surprise -= (count + 1) * SOON * (BURST_ONE / span_of(set));
	set->burst += (surprise - BURST_AT_FIRST - set->burst) >> BURST_SHIFT;
}

INLINE void utility_request(struct set *set, struct history *h)
{
	u32 count;

	tick(set);
	if (set->span >= MAX_SPAN)
		halve_counts(set);
	count = count_of(set, h);
	learn_burst(set, count, age_of(set, h));
	set_count(set, h, count + 1);
}

INLINE u64 utility_demand(const struct set *set, const struct history *h)
{
	int burst = set->burst + BURST_AT_FIRST - BURST_NOISE;
	u32 beta = burst > 0 ? (u32)burst / 4 : 0;

	return count_of(set, h) * (RATE_ONE / span_of(set)) + beta / (age_of(set, h) + 2);
}

INLINE u64 utility_worth(const struct set *set, const struct way *way)
{
	return utility_demand(set, &way->history) * (way->mean + 1);
}

/* Lowers the count of a content whose silence disproves it. */
INLINE bool utility_review(const struct set *set, struct history *h)
{
	u32 age = age_of(set, h);

	if (likely((u64)count_of(set, h) * age <= SILENCE * span_of(set)))
		return false;
	h->count = span_of(set) / age;
	h->when = (h->when & ~0xff) | (u8)set->epoch;
	return true;
}

/* Demand has moved, so the other counts are in doubt too. */
INLINE void utility_corrected(struct set *set)
{
	if (set->span > MIN_SPAN)
		halve_counts(set);
}

static const struct rank utility = {
	utility_request,   utility_worth, utility_demand,  utility_review,
	utility_corrected, .costs = true, .refuses = true,
};
