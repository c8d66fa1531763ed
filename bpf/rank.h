/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a set knows of its contents, and what each is worth by the policy's rank.
 *
 * A set is a small cache of its own: its clock counts its own requests, and it forgets by itself.
 * So sets share no memory, and decisions depend on the order of requests alone. Package
 * internal/base/sets is the same in Go, and docs/policies.md gives the reasons.
 */
#pragma once

#include "node.h"

#define WAYS	   16
#define CLOCK_MASK 0xffffff
#define MAX_COUNT  0xffff

#define LCU_INTERVAL 2048 /* requests to the set */

/* RANK_UTILITY. Times are in requests to the set; rates are a share of them. */
#define RATE_ONE       (1 << 23)
#define MAX_SPAN       32768 /* counts are halved at this age, */
#define MIN_SPAN       1024  /* and from this age when a content falls silent: */
#define SILENCE	       12    /* that is, misses this many of its turns */
#define SOON	       32    /* a repeat within this time may be a burst */
#define BURST_ONE      (1 << 24)
#define BURST_SHIFT    10 /* burstiness is a mean over 2^10 requests */
#define BURST_NOISE    (BURST_ONE / 100)
#define BURST_AT_FIRST (BURST_ONE / 4)

/* The requests for one content. */
struct history {
	u32 when; /* of the last: clock << 8 | epoch */
	u16 count;
	u16 check; /* bits of the name's hash that the tag lacks */
};

struct way {
	struct history history;
	u64 mean; /* w̄ when it was stored */
};

struct set {
	u16 tags[WAYS]; /* 0 for a free way */
	u32 clock;
	u32 span;  /* the requests that counts are out of */
	u32 epoch; /* rises as counts are aged, which each undergoes when it is next read */
	int burst; /* how much likelier a prompt repeat is than counts predict, less BURST_AT_FIRST
		    */
	u8 unused[16];
	struct way ways[WAYS];
};

INLINE u32 age_of(const struct set *set, const struct history *h)
{
	return (set->clock - (h->when >> 8)) & CLOCK_MASK;
}

/* For LCU the low byte is this interval's count, and the high byte the last one's. */
INLINE u32 count_of(const struct set *set, const struct history *h)
{
	u32 epochs = (u8)(set->epoch - h->when);

	if (epochs > 15)
		return 0;
	if (config.rank == RANK_LCU)
		return epochs > 1 ? 0 : (u16)(h->count << 8 * epochs);
	return h->count >> epochs;
}

INLINE void forget(struct set *set)
{
	set->epoch++;
	set->span = config.rank == RANK_LCU ? 0 : set->span / 2;
}

/* A little more than the span, so that the first few requests do not look like floods. */
INLINE u32 span_of(const struct set *set)
{
	return set->span + WAYS;
}

/* Only a content that is rarely asked for can tell a burst from chance. */
INLINE void learn_burst(struct set *set, u32 count, u32 age)
{
	int surprise = count && age <= SOON ? BURST_ONE : 0;

	if (count * SOON * 4 >= span_of(set))
		return;
	surprise -= (count + 1) * SOON * (BURST_ONE / span_of(set));
	set->burst += (surprise - BURST_AT_FIRST - set->burst) >> BURST_SHIFT;
}

/* Notes one request. Racing CPUs can lose one, which costs a little accuracy and nothing else. */
INLINE void note_request(struct set *set, struct history *h)
{
	u32 count;

	set->clock++;
	if (config.rank == RANK_LRU) {
		h->when = set->clock << 8;
		return;
	}
	set->span++;
	if (config.rank == RANK_LFU ?
		    count_of(set, h) == MAX_COUNT :
		    set->span >= (config.rank == RANK_LCU ? LCU_INTERVAL : MAX_SPAN))
		forget(set);
	count = count_of(set, h);
	if (config.rank == RANK_UTILITY)
		learn_burst(set, count, age_of(set, h));
	h->count = config.rank == RANK_LCU && (u8)count == 0xff ? count : count + 1;
	h->when = set->clock << 8 | (u8)set->epoch;
}

/* What a count of one, and a request just now, add to a rate. */
struct weights {
	u32 count, burst;
};

INLINE struct weights weights_of(const struct set *set)
{
	int burst = set->burst + BURST_AT_FIRST - BURST_NOISE;

	if (config.rank != RANK_UTILITY)
		return (struct weights){};
	return (struct weights){ RATE_ONE / span_of(set), burst > 0 ? (u32)burst / 4 : 0 };
}

/* How much a content is in demand, whatever it costs. Ties go to the latest request. */
INLINE u64 demand(const struct set *set, const struct history *h, struct weights weights)
{
	u32 age = age_of(set, h), count = count_of(set, h);

	if (config.rank == RANK_UTILITY)
		return count * weights.count + weights.burst / (age + 2);
	if (config.rank == RANK_LCU)
		count = (count >> 8) + (u8)count;
	return (u64)count << 24 | (CLOCK_MASK - age);
}

/* A set evicts the least of these. */
INLINE u64 worth(const struct set *set, const struct way *way, struct weights weights)
{
	const struct history *h = &way->history;

	if (config.rank == RANK_UTILITY)
		return demand(set, h, weights) * (way->mean + 1);
	if (config.rank == RANK_LCU)
		return (count_of(set, h) >> 8) * min(way->mean, 0xffffffff) << 24 |
		       (CLOCK_MASK - age_of(set, h));
	return demand(set, h, weights);
}

/* Lowers the count of a content whose silence disproves it, and says whether it did. */
INLINE bool fell_silent(struct set *set, struct history *h)
{
	u32 age = age_of(set, h);

	if (config.rank != RANK_UTILITY || (u64)count_of(set, h) * age <= SILENCE * span_of(set))
		return false;
	h->count = span_of(set) / age;
	h->when = (h->when & ~0xff) | (u8)set->epoch;
	return true;
}
