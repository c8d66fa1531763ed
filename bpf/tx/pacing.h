/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * How fast a neighbour gets hits of several frames. The kernel could answer a whole window of
 * Interests at once, and the neighbour's socket would lose most of it. So each neighbour has a
 * rate, and an Interest that is ahead of it waits: see wait.h. Times are in nanoseconds.
 */
#pragma once

#include "../rx/rx.h"
#include "../core/lossy.h"
#include "queue.h"
#include "wait.h"

#define FIRST_RATE    72000 /* frames a second: 12,000 Data of 8,000 bytes */
#define LEAST_RATE    9000
#define GROWTH	      2 /* for each frame that waits, which doubles a rate in a third of a second */
#define BURST	      24 /* frames that need not wait; a socket holds about 90 */
#define MARK_WAIT     (20 * MS)
#define LONGEST_WAIT  (100 * MS)
#define SOONEST_RETRY (150 * MS)   /* consumers wait at least 200 ms for Data */
#define FORGET	      (10000 * MS) /* a habit, or the rate of a neighbour that asks for nothing */

/* ndnd reassembles 16 packets at a time, and a 17th displaces the oldest, finished or not. */
#define OVERTAKERS    12
#define UNFINISHED_MS 4000

/* Racing CPUs can lose a write, which costs only accuracy. */
struct flow {
	u64 due;       /* when it will have had all its hits, at its rate */
	u64 slowed_at; /* when the rate last fell */
	u64 habit_until;
	u64 unfinished_until; /* in jiffies; the forwarder is amid the fragments of a packet, */
	u32 overtakers;	      /* and so many hits have gone in between */
	u32 rate;
	struct share share;
} __attribute__((aligned(64)));

/* Neighbours that share one are paced as one. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, WAIT_CLASSES);
	__type(key, u32);
	__type(value, struct flow);
} flows SEC(".maps");

/* By neighbour and name, when a hit left. A retry for one that is forgotten passes for a first try.
 */
LOSSY_TABLE(recent_hits, RECENT_HITS);

INLINE u32 flow_number(const struct rx *rx)
{
	return neighbour_of(rx) % WAIT_CLASSES;
}

INLINE struct flow *flow_of(const struct rx *rx)
{
	return array_at(&flows, flow_number(rx));
}

/*
 * Takes an NDNLP fragment that the forwarder sends. A full socket stops it between two of them, for
 * as long as the link takes to drain.
 */
STAGE int track_fragment(const struct rx *rx)
{
	struct flow *flow = rx ? flow_of(rx) : NULL;

	if (!flow)
		return 0;
	if (!rx->fragment.start)
		flow->overtakers = 0;
	flow->unfinished_until =
		rx->fragment.end < rx->fragment.total ? rx->now + jiffies(UNFINISHED_MS) : 0;
	return 0;
}

INLINE bool may_overtake(struct flow *flow, const struct rx *rx)
{
	return flow->unfinished_until <= rx->now || flow->overtakers++ < OVERTAKERS;
}

/* How long ago the neighbour had this hit before, if it could still have been waiting; or 0. */
STAGE u64 time_since_hit(const struct rx *rx, const struct pace *pace)
{
	u64 subject, sent;

	if (!rx || !pace)
		return 0;
	subject = hash_spread(pace->name + neighbour_of(rx));
	sent = lossy_get(RECENT_HITS_TABLE, subject).until;
	lossy_put(RECENT_HITS_TABLE, subject, (struct lossy_entry){ rx->now }, rx->now);
	if (!sent || rx->now - sent > jiffies(pace->lifetime + pace->lifetime / 4))
		return 0;
	return (rx->now - sent) * 1000 * MS / config.hz + 1;
}

INLINE u64 time_for(const struct flow *flow, u64 frames)
{
	return frames * 1000 * MS / flow->rate;
}

/*
 * Gives a hit its turn, and returns how long it is until then. The rate rises while the neighbour
 * has to wait, and halves when it has lost a hit that left since the last time. One that asks again
 * too soon for that does so by habit, as a load generator does.
 */
STAGE u64 take_turn(struct flow *flow, u32 frames, u64 since_hit, u64 now)
{
	u64 wait;

	if (!flow)
		return 0;
	if (!flow->rate || flow->due + FORGET < now)
		flow->rate = FIRST_RATE;
	if (since_hit && since_hit < SOONEST_RETRY) {
		flow->habit_until = now + FORGET;
	} else if (since_hit && flow->habit_until < now && flow->slowed_at + since_hit < now) {
		flow->rate = max(flow->rate / 2, LEAST_RATE);
		flow->slowed_at = now;
	}
	wait = min(max(flow->due, now) - now, LONGEST_WAIT);
	flow->due = now + wait + time_for(flow, frames);
	if (wait <= time_for(flow, BURST))
		return 0;
	flow->rate += GROWTH * frames;
	return wait;
}

INLINE u64 nanoseconds(void)
{
	return config.test_clock ? runtime_setting(SETTING_CLOCK) * (1000 * MS / config.hz) :
				   bpf_ktime_get_ns();
}

/*
 * Says why a hit should not leave now, if so. A long wait earns marks. An Interest that cannot
 * wait is left to whoever would answer without the store.
 */
STAGE int pace_hit(struct __sk_buff *skb, const struct rx *rx, struct pace *pace)
{
	struct flow *flow = rx ? flow_of(rx) : NULL;
	u64 now = nanoseconds(), wait = 0;
	u32 limit;

	if (!flow || !pace)
		return BYPASS_NOT;
	if (!has_waited(skb) && pace->frames > 1)
		wait = take_turn(flow, pace->frames, time_since_hit(rx, pace), now);
	pace->mark = pace->frames > 1 && flow->due > now + MARK_WAIT;
	if (wait && flow->habit_until < now) {
		if (wait < LONGEST_WAIT && !rx->widest &&
		    make_wait(skb, flow_number(rx), time_for(flow, pace->frames)))
			return WAITING;
		flow->due -= time_for(flow, pace->frames);
		return BYPASS_PACED;
	}
	limit = settings_of(rx->face)->queue_limit;
	if (config.offsets.queue_size && limit &&
	    !queue_takes(qdisc_for(skb), &flow->share, pace, limit, now))
		return BYPASS_QUEUE;
	return pace->frames > 1 && !may_overtake(flow, rx) ? BYPASS_PACED : BYPASS_NOT;
}

/* Takes the news that the qdisc has dropped a frame of a hit. */
STAGE int track_refusal(const struct rx *rx)
{
	struct flow *flow = rx ? flow_of(rx) : NULL;

	if (flow)
		flow->share.refused = true;
	return 0;
}
