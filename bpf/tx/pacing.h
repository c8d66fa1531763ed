/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * How fast a neighbour gets hits. A forwarder is slowed by its own work and by its socket's buffer;
 * the kernel has neither, and cannot make a packet wait. So it marks congestion, and leaves what
 * would be too much to whoever would have answered without it. docs/front-cache.md has the rules.
 */
#pragma once

#include "../tables/notes.h"

#define FLOWS 1024 /* neighbours that share one are paced as one */
#define MS    1000000ULL

/* The neighbour's socket. Rates are in frames a WINDOW. */
#define WINDOW		 (16 * MS)
#define FIRST_RATE	 256
#define LEAST_RATE	 128
#define BURST		 64 /* frames: a socket's default buffer holds about 90 */
#define GROWTH		 32 /* a rate that holds a neighbour back grows by this part a window */
#define SPRINT		 3  /* times its rate, at which it reads a burst */
#define FORGET		 (10000 * MS) /* a habit, or the rate of a neighbour that asks for nothing */
#define PAUSE		 (100 * MS)
#define SOONEST_RETRY_MS 100
#define REFUSALS	 128	     /* at most, a fixed window of them, */
#define REFUSAL_TIME	 (2000 * MS) /* in this time: a second fetch looks like retries too */

/* The host's own queue, with NFD's threshold and interval. */
#define MARK_BYTES    65536
#define MARK_INTERVAL (100 * MS)
#define SOCKET_BYTES  262144 /* are left for the forwarder, which can queue no more */

/* Racing CPUs can lose a write, which costs only accuracy. Times are in nanoseconds. */
struct flow {
	u64 window_start;
	u32 in_window;
	u32 rate;	 /* above which it gets marks */
	u32 since_pause; /* Interests */
	u32 refusals;
	u64 refusing_since;
	u64 read_by;	   /* when it will have read what it was sent, at that rate */
	u64 burst_read_by; /* and at SPRINT times that */
	u64 cut_at;	   /* when the rate last fell */
	u64 habit_until;
	u64 turn_ends; /* the bytes that the qdisc will have sent when it is through what it held */
	u32 this_turn, last_turn; /* the flow's bytes in each */
	u64 next_mark;
	u32 marks;
} __attribute__((aligned(64)));

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, FLOWS);
	__type(key, u32);
	__type(value, struct flow);
} flows SEC(".maps");

/* A hit that asks to be sent, and the answer. */
struct pace {
	u64 name;
	u64 lifetime; /* of its Interest, in ms */
	u32 bytes, frames;
	u32 mark;
};

INLINE u64 kernel_word(u64 address, const u32 size)
{
	u64 word = 0;

	bpf_probe_read_kernel(&word, size, (void *)address);
	return word;
}

/* The qdisc that a reply to this skb will meet. No helper tells of it. */
INLINE u64 qdisc_for(struct __sk_buff *skb)
{
	const struct offsets *at = &config.offsets;
	u64 dev = kernel_word(opaque((u64)skb) + at->skb_dev, 8);
	u32 count = kernel_word(dev + at->dev_queue_count, 4), queue = skb->queue_mapping;

	queue = queue && count ? (queue - 1) % count : 0;
	return kernel_word(
		kernel_word(dev + at->dev_queues, 8) + queue * at->queue_size + at->queue_qdisc, 8);
}

/* The root of a number below 2^16, in 16ths. */
INLINE u32 root_of(u32 n)
{
	u32 root = 16 + n;

#pragma unroll
	for (u32 i = 0; i < 10; i++)
		root = (root + 256 * n / root) / 2;
	return root;
}

/* As NFD does: once the queue has been long for an interval, and then ever more often. */
INLINE bool mark_due(struct flow *flow, u32 queued, u64 now)
{
	if (queued <= MARK_BYTES) {
		flow->next_mark = flow->marks = 0;
		return false;
	}
	if (!flow->next_mark)
		flow->next_mark = now + MARK_INTERVAL;
	if (now < flow->next_mark)
		return false;
	flow->marks = min(flow->marks + 1, 0xfffe);
	flow->next_mark = now + 16 * MARK_INTERVAL / root_of(flow->marks + 1);
	return true;
}

/* Whether the qdisc has room. Only the flow's own bytes in it earn marks, not other traffic's. */
STAGE int queue_takes(struct __sk_buff *skb, struct flow *flow, struct pace *pace, u32 limit,
		      u64 now)
{
	u64 qdisc = qdisc_for(skb), sent;
	u32 backlog = kernel_word(qdisc + config.offsets.qdisc_backlog, 4);

	if (!flow || !pace || (!backlog && !flow->this_turn))
		return true;
	if (backlog && backlog + pace->bytes > limit - min(SOCKET_BYTES, limit / 2))
		return false;
	sent = kernel_word(qdisc + config.offsets.qdisc_bytes, 8);
	/* Unsigned, so that a new qdisc, which counts from 0, ends the turn too. */
	if (flow->turn_ends - sent - 1 >= backlog) {
		flow->turn_ends = sent + backlog;
		flow->last_turn = flow->this_turn;
		flow->this_turn = 0;
	}
	flow->this_turn = backlog ? flow->this_turn + pace->bytes : 0;
	pace->mark |= mark_due(flow, min(backlog, max(flow->last_turn, flow->this_turn)), now);
	return true;
}

/*
 * A neighbour that asks again, when it might have given up waiting, has probably lost the Data.
 * One that asks sooner than that asks again by habit, as a load generator does.
 */
INLINE bool is_retry(struct flow *flow, const struct rx *rx, const struct pace *pace, u64 subject,
		     u64 now)
{
	u32 sent = note_of(subject, NOTE_OTHER), age = rx->now - sent;

	if (!sent || age > jiffies(pace->lifetime + pace->lifetime / 4))
		return false;
	if (age < jiffies(SOONEST_RETRY_MS)) {
		flow->habit_until = now + FORGET;
	} else if (flow->habit_until < now &&
		   flow->cut_at + (u64)age * 1000 * MS / config.hz < now) {
		/* Only what was sent since the last cut can show that it was not enough. */
		flow->rate = max(flow->rate / 2, LEAST_RATE);
		flow->cut_at = now;
	}
	return true;
}

/* One that runs well above its rate heeds no marks, or is so near that its least window is enough.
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
	return flow->refusals++ < REFUSALS;
}

/* For how long a reader is still busy, but no more than for a burst. */
INLINE u64 unread(u64 done_at, u64 now, u64 each)
{
	return min(max(done_at, now) - now, BURST * each);
}

/*
 * Whether the neighbour has room. Half a burst ahead of its rate it gets marks, which cannot wait
 * for a loss: by then a consumer in slow start has lost hundreds. One that heeds no marks sends its
 * whole window at once, and again whatever of it was lost, and gives up after a few such rounds.
 */
STAGE int neighbour_takes(struct flow *flow, const struct rx *rx, struct pace *pace, u64 now)
{
	u64 subject, each, steady, sudden;
	bool at_once;

	if (!flow || !rx || !pace)
		return true;
	if (flow->window_start + WINDOW < now)
		end_window(flow, now);
	subject = hash_spread(pace->name + neighbour_of(rx));
	at_once = is_retry(flow, rx, pace, subject, now) || flow->since_pause < REFUSALS;
	flow->since_pause += flow->since_pause < REFUSALS;
	each = WINDOW / flow->rate;
	steady = unread(flow->read_by, now, each);
	sudden = unread(flow->burst_read_by, now, each / SPRINT);
	if (at_once && sudden >= BURST * (each / SPRINT) && flow->habit_until < now &&
	    may_refuse(flow, now))
		return false;
	pace->mark |= steady >= BURST / 2 * each;
	flow->read_by = now + steady + pace->frames * each;
	flow->burst_read_by = now + sudden + pace->frames * (each / SPRINT);
	flow->in_window += pace->frames;
	note(subject, NOTE_OTHER, noted(rx->now));
	return true;
}

/* Only hits of several frames are counted against the neighbour: a window of the others fits. */
STAGE int pace_hit(struct __sk_buff *skb, const struct rx *rx, struct pace *pace)
{
	struct flow *flow = rx ? array_at(&flows, neighbour_of(rx) % FLOWS) : NULL;
	u64 now = bpf_ktime_get_ns();
	u32 limit;

	if (!flow || !pace)
		return WITHHELD_NOT;
	limit = face_at(rx->face)->queue_limit;
	if (pace->frames > 1 && !neighbour_takes(flow, rx, pace, now))
		return WITHHELD_PACED;
	if (config.offsets.queue_size && limit && !queue_takes(skb, flow, pace, limit, now))
		return WITHHELD_QUEUE;
	return WITHHELD_NOT;
}
