/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Evicts the least λ × w̄, where λ mixes counts with recency. docs/policies.md gives the reasons. */
#pragma once

#include "counts.h"

/* Times are in ticks, as counts.h has them; rates are a share of them. */
#define RATE_ONE    (1 << 23)
#define MAX_SPAN    32768 /* counts are halved at this age, */
#define MIN_SPAN    1024  /* or at this in a bursty set, or when a content falls silent: */
#define SILENCE	    11	  /* that is, misses this many of its turns */
#define SOON	    12	  /* a repeat within this time may be a burst, */
#define RARE	    64	  /* if the content's turn comes less often than this */
#define LATELY	    8
#define FRESH_SHIFT 2 /* in a shard, a newcomer's recency counts 2^2 times */
#define BURST_ONE   (1 << 24)
#define BURST_SHIFT 7 /* burstiness is a mean over 2^7 requests */
#define BURST_NOISE (BURST_ONE / 50)
#define BURSTY	    (BURST_ONE / 16)

/* A little more than the span, so that the first few requests do not look like floods. */
INLINE u32 span_of(const struct set *set)
{
	return set->span + WAYS;
}

INLINE bool is_rare(const struct set *set, u32 count)
{
	return count * RARE < span_of(set) + RARE;
}

/* A set's burst is how much likelier a prompt repeat is than counts predict. */
INLINE void learn_burst(struct set *set, u32 count, bool prompt)
{
	int expected =
		min((u64)(count + 1) * SOON * (BURST_ONE / (span_of(set) + RARE)), BURST_ONE);

	set->burst += ((prompt ? BURST_ONE : 0) - expected - set->burst) >> BURST_SHIFT;
}

INLINE void utility_missed(struct set *set, const struct history *h)
{
	u32 count = count_of(set, h), age = age_of(set, h);

	/* One that is not rare tells nothing of bursts, unless recency has lost it, as in a loop.
	 */
	if (!is_rare(set, count) && age >= SOON)
		learn_burst(set, count, false);
	/* Each miss costs a fetch, so misses in a row all count, where a tick is one request. */
	if (!config.shards && count && !age)
		set->clock++;
}

INLINE void utility_request(struct set *set, struct history *h)
{
	u32 count = count_of(set, h), age = age_of(set, h);

	/*
	 * It has a way's share of the requests, so it is safe. CPUs that share it write nothing. In
	 * a shard it may take the room of many, and so needs more.
	 */
	if (age < LATELY && count * (config.shards ? 2 : WAYS) >= span_of(set))
		return;
	tick(set);
	if (set->span >= (set->burst > BURSTY ? MIN_SPAN : MAX_SPAN))
		halve_counts(set);
	count = count_of(set, h);
	if (is_rare(set, count))
		learn_burst(set, count, count && age < SOON);
	/* Hits in a row are one sign of demand, unless there is no other demand. */
	set_count(set, h, count + (age || !count || set->burst > BURST_ONE * 3 / 4));
}

INLINE u64 value_of(const struct set *set, const struct way *way, u32 halves_less, u32 fresh)
{
	const struct history *h = &way->history;
	u32 beta = set->burst > BURST_NOISE ? (u32)(set->burst - BURST_NOISE) / 8 * 3 : 0;
	u64 rate = (2 * count_of(set, h) - halves_less) * (RATE_ONE / 2 / span_of(set));

	if (beta)
		rate += (beta << fresh) / (age_of(set, h) + 2);
	return rate * (way->ewma + 1);
}

INLINE u64 utility_worth(const struct set *set, const struct way *way)
{
	return value_of(set, way, 0, 0);
}

/*
 * A newcomer has just had its turn, while the residents' is yet to come. But a shard's tick is many
 * requests, and a burst mostly ends within it: by its age alone, a large Data would miss all of
 * one.
 */
INLINE u64 utility_bid(const struct set *set, const struct way *way)
{
	return value_of(set, way, count_of(set, &way->history) > 1,
			config.shards ? FRESH_SHIFT : 0);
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
	.request = utility_request,
	.worth = utility_worth,
	.bid = utility_bid,
	.demand = by_count,
	.missed = utility_missed,
	.review = utility_review,
	.corrected = utility_corrected,
	.costs = true,
};
