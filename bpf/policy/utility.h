/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The default rank. It evicts the content with the least λ × w̄: its request rate times the cost of
 * fetching it again. Long counts suit steady demand and recency suits bursty traffic, so λ mixes
 * the two, and each set learns the mix for itself:
 *
 *   λ = count / span + β / (age + 2)
 *
 * Time is in ticks of the set's clock, which counts its requests (see counts.h). count is the
 * content's requests in the last span ticks, and age is the ticks since its latest. β is 3/4 of the
 * set's burstiness, after 2% is taken off for noise. Under independent requests β is about 0, which
 * leaves the plain count / span.
 *
 * Recency is wrong for a loop, such as a file that is fetched twice: it evicts what is wanted next.
 * There, utility_missed drives β to 0 and utility_bid favours the residents, so the set holds on to
 * a fixed part of the loop.
 *
 * The constants were tuned on request traces, with the Go twin and `make rivals`.
 */
#pragma once

#include "counts.h"

#define RATE_ONE    (1 << 23) /* a rate of one request in every tick */
#define MAX_SPAN    32768     /* the span and all counts are halved when it reaches this */
#define MIN_SPAN    1024      /* the same for a bursty set, whose old counts mean less */
#define SILENCE	    11	      /* expected requests that must fail to come before a count is cut */
#define SOON	    12	      /* a repeat within this many ticks may be part of a burst */
#define RARE	    64	      /* a content is rare if it has under one in this many requests */
#define LATELY	    8	      /* ticks for which a hot content's hits need not be counted */
#define FRESH_SHIFT 2	      /* in a shard, a newcomer's recency counts 2^2 times */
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

/*
 * A set's burstiness is how much more often a rare content is asked for again within SOON ticks
 * than its count predicts. A popular content repeats soon anyway, so its hits are no evidence.
 */
INLINE void learn_burst(struct set *set, u32 count, bool prompt)
{
	int expected =
		min((u64)(count + 1) * SOON * (BURST_ONE / (span_of(set) + RARE)), BURST_ONE);

	set->burst += ((prompt ? BURST_ONE : 0) - expected - set->burst) >> BURST_SHIFT;
}

INLINE void utility_missed(struct set *set, const struct history *h)
{
	u32 count = count_of(set, h), age = age_of(set, h);

	/* A popular content that returns late and misses is a sign of a loop. */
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
	 * A content with a recent request and a way's share of all requests will not be evicted.
	 * Its hits write nothing, so CPUs can share it without contention. In a shard it may take
	 * the room of many, and so needs half of all requests.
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

/* Returns λ × w̄, with halves_less half requests taken off the count, and β × 2^fresh for β. */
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
 * A newcomer with a history bids half a request less, because its latest request has just been
 * counted while the residents' next ones are yet to come. In a shard its recency counts extra: a
 * tick there is many requests, and a large Data that was turned away would miss a whole burst
 * within one.
 */
INLINE u64 utility_bid(const struct set *set, const struct way *way)
{
	return value_of(set, way, count_of(set, &way->history) > 1,
			config.shards ? FRESH_SHIFT : 0);
}

/*
 * If a resident has gone unrequested for SILENCE times as long as its count predicts, cuts the
 * count to the rate of one request in that time.
 */
INLINE bool utility_review(const struct set *set, struct history *h)
{
	u32 age = age_of(set, h);

	if (likely((u64)count_of(set, h) * age <= SILENCE * span_of(set)))
		return false;
	h->count = span_of(set) / age;
	h->when = (h->when & ~0xff) | (u8)set->epoch;
	return true;
}

/*
 * Such a silence shows that demand has moved, so the other counts are in doubt too. Halving them
 * each time lets a set follow a change quickly, and still keep a long memory while demand is
 * steady.
 */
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
