/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Upstream link cost: samples go to the agent, and w̄ comes back. */
#pragma once

#include "../core/counters.h"
#include "notes.h"

/* w̄ is kept in 256ths. */
#define COST_SHIFT   8
#define BUSY_SAMPLES 256 /* in one jiffy */
#define SAMPLE_BATCH 16

/* What the Data in hand costs. */
struct cost {
	u32 ulc;     /* that travels on */
	u32 judged;  /* the ULC that the node itself goes by */
	u32 paid;    /* the last face's part of it */
	u32 doubted; /* the ULC is not believed */
	u32 saved;   /* by a hit */
};

/* A CPU's samples that have yet to go to the agent. */
struct sampler {
	struct sample batch[SAMPLE_BATCH];
	u64 when;
	u32 held, lately;
};

/* The loader sizes both. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} samples SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1);
	__type(key, u64);
	__type(value, u64);
} costs SEC(".maps");

INLINE u32 cost_add(u32 ulc, u32 cost)
{
	return min((u64)ulc + cost, 0xffffffff);
}

/*
 * Works out the cost of Data, given the hash of the name that asked. It travels on as it is; but if
 * it is more than the face is believed for, the node itself takes it for w̄max, and lets it move no
 * average.
 */
STAGE int cost_arrive(struct cost *cost, u32 by_face, u32 ulc, u64 asked_as)
{
	const struct face *face = face_at(by_face);
	u32 asked, believed = ulc;

	if (!cost)
		return 0;
	cost->paid = face->cost;
	if (face->timed && (asked = note_of(asked_as, NOTE_ASKED))) {
		believed = cost->paid = microseconds() - asked;
		ulc = 0;
	}
	cost->judged = cost->ulc = cost_add(ulc, cost->paid);
	cost->doubted = believed > face->max_ulc;
	if (unlikely(cost->doubted))
		cost->judged =
			max(min(knob(KNOB_MAX_COST) >> COST_SHIFT, face->max_ulc), face->cost);
	return 0;
}

/*
 * Returns the samples lost. The ring has one lock for all CPUs, so a busy CPU sends several at a
 * time, and its last few wait for its next Data. The agent polls: a wake-up would cost more than
 * forwarding the packet.
 */
INLINE u32 send_sample(struct sampler *s, struct sample sample, u64 now)
{
	u64 held = masked(s->held, SAMPLE_BATCH - 1);

	s->batch[held++] = sample;
	s->lately = s->when == now ? s->lately + 1 : 0;
	s->when = now;
	s->held = s->lately > BUSY_SAMPLES ? held % SAMPLE_BATCH : 0;
	if (s->held ||
	    !bpf_ringbuf_output(&samples, s->batch, held * sizeof(struct sample), BPF_RB_NO_WAKEUP))
		return 0;
	return held;
}

INLINE void cost_learn(struct sampler *sampler, const struct cost *cost, const struct rx *rx,
		       u64 content)
{
	struct counters *face = array_at(&counters, rx->face);

	if (!face)
		return;
	face->cost_paid += cost->paid;
	if (cost->doubted)
		face->ulc_doubted++;
	else if (config.capacity)
		face->samples_lost +=
			send_sample(sampler, (struct sample){ content, cost->judged }, rx->now);
}

/* A content's w̄; one that has none yet is judged by the ULC in hand. */
INLINE u64 cost_mean(u64 content, u32 ulc)
{
	u64 *mean = bpf_map_lookup_elem(&costs, &content);

	return mean ? *mean : (u64)ulc << COST_SHIFT;
}

/* Comes up true with probability w̄ / w̄max. Costs have 40 bits, which leaves 24 for the toss. */
INLINE bool cost_coin(u64 mean)
{
	u64 most = knob(KNOB_MAX_COST);

	return mean >= most || (bpf_get_prandom_u32() >> 8) * most < mean << 24;
}
