/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a set knows of its contents, and what it asks of a policy.
 *
 * A set is a small cache of its own: its clock counts its own requests, and it forgets by itself.
 * So sets share no memory, and decisions depend on the order of requests alone. Package
 * internal/base/sets is the same in Go.
 *
 * In a store of blocks the small cache is a shard, and its sets all go by the clocks of its first.
 */
#pragma once

#include "costs.h"

#define WAYS 16

/* The requests for one content. But for check, what the fields mean is the rank's to say. */
struct history {
	u32 when;  /* of the last */
	u16 count; /* 0 marks a free ghost */
	u16 check; /* bits of the name's hash that the tag lacks */
};

struct way {
	struct history history;
	u64 ewma; /* w̄ when it was stored, weighed by its size */
};

struct set {
	u16 tags[WAYS]; /* 0 for a free way */
	/* These four are the rank's own, and start at 0. */
	u32 clock, span, epoch;
	int burst;
	u64 bar;	   /* what a newcomer had to bid when a victim was last sought, */
	u16 bar_at;	   /* by the clock */
	u16 era;	   /* of costs, in which its counts began */
	u16 stride, phase; /* a shard's requests in a tick, and so far in this one */
	struct way ways[WAYS];
};

/* A rank needs only the first two. Racing CPUs can lose a write, which must cost only accuracy. */
struct rank {
	/* Counts a request: a hit, or the Data of a miss. */
	void (*request)(struct set *, struct history *);
	/* A full set evicts the least of these, and of equals the first. */
	u64 (*worth)(const struct set *, const struct way *);
	/* Makes histories outlive eviction, as ghosts. A new ghost displaces the least of these,
	 * which are below 2^60. */
	u64 (*demand)(const struct set *, const struct history *);
	/* Lets a newcomer lose: this must exceed the victim's worth. */
	u64 (*bid)(const struct set *, const struct way *newcomer);
	/* Learns of a miss, before its request is counted. */
	void (*missed)(struct set *, const struct history *);
	/*
	 * Corrects a history as a victim is sought, and says whether it had to; if any, then this.
	 */
	bool (*review)(const struct set *, struct history *);
	void (*corrected)(struct set *);
	/* Learns of an eviction, before the newcomer takes the victim's place. */
	void (*evict)(struct set *, const struct way *victim, struct history *newcomer);
	/* Learns that costs have moved, if its counts would keep the old ones alive. */
	void (*forget)(struct set *);
	bool costs; /* a way's ewma is used */
};
