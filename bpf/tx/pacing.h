/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * How fast a neighbour gets hits. A forwarder is slowed by its own work and by its socket's buffer;
 * the kernel has neither, and cannot make a packet wait. So it marks congestion, and leaves what
 * would be too much to whoever would have answered without it. docs/front-cache.md has the rules.
 */
#pragma once

#include "../rx/rx.h"
#include "../core/lossy.h"
#include "queue.h"

#define FLOWS 1024 /* neighbours that share one are paced as one */

/* The neighbour's socket. Rates are in frames a WINDOW. */
#define WINDOW		 (16 * MS)
#define FIRST_RATE	 256
#define LEAST_RATE	 128
#define PEAK_BURST	 64 /* frames: a socket's default buffer holds about 90 */
#define GROWTH		 32 /* a rate that holds a neighbour back grows by this part a window */
#define PEAK_FACTOR	 3  /* times its rate, or the first, at which it reads a burst */
#define FORGET		 (10000 * MS) /* a habit, or the rate of a neighbour that asks for nothing */
#define PAUSE		 (100 * MS)
#define SOONEST_RETRY_MS 100
#define FLIGHT		 128 /* Interests: the most that a fixed window sends at once */

/* How many frames ahead of its rate a neighbour may be without marks. */
#define LEAST_BURST  19 /* four hits of six frames; with more, slow start overruns a socket */
#define MOST_BURST   65536
#define BURST_GROWTH 3 /* slow start doubles a burst in each RTT */
#define LEAST_GAIN   2 /* frames, by which a burst has grown */
#define IDLE_RTTS    4 /* of silence end a transfer, unless a retry follows */
#define MIN_RTT	     (1 * MS)
#define MAX_RTT	     (1000 * MS)

/*
 * A second fetch looks like retries too, so refusals have a budget. A neighbour that waits for its
 * Data slows down when refused, and loses nothing by hits; one that asks on is sending a burst.
 */
#define REFUSALS     2048
#define REFUSAL_TIME (2000 * MS)
#define LONG_RUN     12 /* refusals in a row show a burst */
#define SHORT_WEIGHT 16 /* is what each counts in a shorter run */

/* ndnd reassembles 16 packets at a time, and a 17th displaces the oldest, finished or not. */
#define OVERTAKERS    12
#define UNFINISHED_MS 4000

/* Racing CPUs can lose a write, which costs only accuracy. Times are in nanoseconds. */
struct flow {
	u64 window_start;
	u32 in_window;
	u32 rate;	 /* above which it gets marks */
	u32 since_pause; /* Interests */
	u32 refusals, run;
	u64 unfinished_until; /* in jiffies; the forwarder is amid the fragments of a packet, */
	u32 overtakers;	      /* and so many hits have gone in between */
	u64 refusing_since;
	u64 read_by;	  /* when it will have read what it was sent, at that rate */
	u64 peak_read_by; /* and at PEAK_FACTOR times that */
	u64 slowed_at;	  /* when the rate last fell */
	u64 habit_until;
	u64 last_hit;
	u32 rtt;	/* the longest silence with which it earned its burst */
	u32 burst;	/* beyond which it gets marks */
	u32 last_burst; /* the burst that it had before its last silence */
	u32 marked;	/* since then */
	struct share share;
} __attribute__((aligned(64)));

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, FLOWS);
	__type(key, u32);
	__type(value, struct flow);
} flows SEC(".maps");

/* By neighbour and name, when a hit left. A retry for one that is forgotten passes for a first try.
 */
LOSSY_TABLE(recent_hits, RECENT_HITS);

INLINE struct flow *flow_of(const struct rx *rx)
{
	return array_at(&flows, neighbour_of(rx) % FLOWS);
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

/*
 * A neighbour that asks again, when it might have given up waiting, has probably lost the Data.
 * One that asks sooner than that asks again by habit, as a load generator does.
 */
INLINE bool is_retry(struct flow *flow, const struct rx *rx, const struct pace *pace, u64 subject,
		     u64 now)
{
	u64 sent = lossy_get(RECENT_HITS_TABLE, subject).until, age = rx->now - sent;

	if (!sent || age > jiffies(pace->lifetime + pace->lifetime / 4))
		return false;
	if (age < jiffies(SOONEST_RETRY_MS)) {
		flow->habit_until = now + FORGET;
	} else if (flow->habit_until < now && flow->slowed_at + age * 1000 * MS / config.hz < now) {
		/* Only what was sent since the rate last fell can show that it was not enough. */
		flow->rate = max(flow->rate / 2, LEAST_RATE);
		flow->slowed_at = now;
	}
	return true;
}

/*
 * One that runs well above its rate heeds no marks, or is so near that its least window is enough.
 */
INLINE void end_window(struct flow *flow, u64 now)
{
	if (flow->window_start + PAUSE < now)
		flow->since_pause = 0;
	if (!flow->rate || flow->window_start + FORGET < now)
		flow->rate = FIRST_RATE;
	else if (flow->in_window > flow->rate / 2 && flow->in_window < flow->rate + flow->rate / 4)
		flow->rate += flow->rate / GROWTH;
	flow->window_start = now;
	flow->in_window = 0;
}

INLINE bool may_refuse(struct flow *flow, u64 now)
{
	if (flow->refusing_since + REFUSAL_TIME < now) {
		flow->refusing_since = now;
		flow->refusals = 0;
	}
	return flow->habit_until < now && flow->refusals + flow->run < REFUSALS;
}

INLINE void end_run(struct flow *flow)
{
	flow->refusals += flow->run < LONG_RUN ? SHORT_WEIGHT * flow->run : flow->run;
	flow->run = 0;
}

/* For how long a reader is still busy, up to a limit. */
INLINE u64 unread(u64 done_at, u64 now, u64 most)
{
	return min(max(done_at, now) - now, most);
}

/*
 * A far neighbour asks for its whole window at once, and is then silent for an RTT. Marks on
 * each such burst would hold it to a few Data an RTT. So a burst that has grown, and drew none,
 * earns a longer one. A near one can earn that by chance, so the next transfer starts without it.
 */
INLINE void adapt_burst(struct flow *flow, u64 now, u64 each, bool retry)
{
	u64 silence = max(now, flow->last_hit) - flow->last_hit, last_burst;

	if (silence < MIN_RTT)
		return;
	last_burst = unread(flow->read_by, flow->last_hit, MOST_BURST / BURST_GROWTH * each) / each;
	if (silence > MAX_RTT || (flow->rtt && silence / IDLE_RTTS > flow->rtt && !retry)) {
		flow->burst = LEAST_BURST;
		flow->rtt = 0;
		last_burst = MOST_BURST;
	} else if (!flow->marked && last_burst > flow->last_burst + LEAST_GAIN) {
		flow->burst = max(flow->burst, BURST_GROWTH * last_burst);
		flow->rtt = max(flow->rtt, silence);
	}
	flow->last_burst = last_burst;
	flow->marked = false;
}

/*
 * Whether the neighbour has room. Too far ahead of its rate it gets marks, which cannot wait
 * for a loss: by then a consumer in slow start has lost hundreds. But marks hold back neither a
 * fixed window nor the retries after a loss, which both come at once. Those are refused from when
 * the burst is full until half of it is read, unless a queue is spreading the hits out already.
 */
STAGE int neighbour_takes(struct flow *flow, const struct rx *rx, struct pace *pace, u64 now)
{
	u64 subject, each, peak, steady, sudden;
	bool retry, at_once;

	if (!flow || !rx || !pace)
		return true;
	if (flow->window_start + WINDOW < now)
		end_window(flow, now);
	subject = hash_spread(pace->name + neighbour_of(rx));
	retry = is_retry(flow, rx, pace, subject, now);
	at_once = retry || flow->since_pause < FLIGHT;
	flow->since_pause += flow->since_pause < FLIGHT;
	each = WINDOW / flow->rate;
	peak = min(each, WINDOW / FIRST_RATE) / PEAK_FACTOR;
	adapt_burst(flow, now, each, retry);
	steady = unread(flow->read_by, now, (flow->burst + PEAK_BURST / 2) * each);
	sudden = unread(flow->peak_read_by, now, PEAK_BURST * peak);
	if (at_once && !pace->queued &&
	    sudden >= (flow->run ? PEAK_BURST / 2 : PEAK_BURST) * peak && may_refuse(flow, now)) {
		flow->run++;
		return false;
	}
	end_run(flow);
	if (steady >= flow->burst * each)
		pace->mark = flow->marked = true;
	flow->last_hit = now;
	flow->read_by = now + steady + pace->frames * each;
	flow->peak_read_by = now + sudden + pace->frames * peak;
	flow->in_window += pace->frames;
	lossy_put(RECENT_HITS_TABLE, subject, (struct lossy_entry){ rx->now }, rx->now);
	return true;
}

INLINE u64 nanoseconds(void)
{
	return config.test_clock ? runtime_setting(SETTING_CLOCK) * (1000 * MS / config.hz) :
				   bpf_ktime_get_ns();
}

/* Only hits of several frames are counted against the neighbour: a window of the others fits. */
STAGE int pace_hit(struct __sk_buff *skb, const struct rx *rx, struct pace *pace)
{
	struct flow *flow = rx ? flow_of(rx) : NULL;
	u64 now = nanoseconds();
	u32 limit;

	if (!flow || !pace)
		return BYPASS_NOT;
	limit = settings_of(rx->face)->queue_limit;
	if (config.offsets.queue_size && limit &&
	    !queue_takes(qdisc_for(skb), &flow->share, pace, limit, now))
		return BYPASS_QUEUE;
	if (pace->frames > 1 && !(may_overtake(flow, rx) && neighbour_takes(flow, rx, pace, now)))
		return BYPASS_PACED;
	return BYPASS_NOT;
}

/* Takes the news that the qdisc has dropped a frame of a hit. */
STAGE int track_refusal(const struct rx *rx)
{
	struct flow *flow = rx ? flow_of(rx) : NULL;

	if (flow)
		flow->share.refused = true;
	return 0;
}
