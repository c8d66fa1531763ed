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

/*
 * An eviction policy. Only request and worth are required; the store skips a member that is NULL.
 *
 * The set that a function gets is there for its clock, span, epoch and burst. Except in forget, it
 * may be a copy of just those, or the first set of a shard, so its ways must not be read. No lock
 * is held: racing CPUs can lose a write, which must cost only accuracy.
 */
struct rank {
	/* Counts a request that the gate let through: a hit, or the Data of a miss. */
	void (*request)(struct set *, struct history *);
	/* Values a resident. The one worth least is evicted, and of equals the first. */
	u64 (*worth)(const struct set *, const struct way *);
	/*
	 * With this, the histories of evicted and refused contents are kept as ghosts, and a new
	 * ghost displaces the one with the least demand. It must be below 2^60. A saved or resized
	 * store takes the bits above the lowest 24 for the request count, as then_by_age has them.
	 */
	u64 (*demand)(const struct set *, const struct history *);
	/*
	 * Values a newcomer, which is refused unless this exceeds the victim's worth. It must not
	 * fall as w̄ rises. Without it, every newcomer is stored.
	 */
	u64 (*bid)(const struct set *, const struct way *newcomer);
	/* Is called before request for a content that is not stored, with its ghost if any. */
	void (*missed)(struct set *, const struct history *);
	/* May correct each resident's history as a victim is sought. Returns whether it did. */
	bool (*review)(const struct set *, struct history *);
	/* Is called once after the search of a set in which review corrected any history. */
	void (*corrected)(struct set *);
	/* Is called for each eviction, before the newcomer takes the victim's place. */
	void (*evict)(struct set *, const struct way *victim, struct history *newcomer);
	/*
	 * Is called for each set after the agent finds that costs have moved, if the policy goes by
	 * cost. It is for a rank whose counts would keep the old costs alive.
	 */
	void (*forget)(struct set *);
	/* Whether worth or bid reads a way's ewma. If not, w̄ is looked up only for the coin. */
	bool costs;
};
