/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Upstream link cost: samples go to the agent, and w̄ comes back. */
#pragma once

#include "count.h"

/* w̄ is kept in 256ths. */
#define COST_SHIFT   8
#define BUSY_SAMPLES 256 /* in one jiffy */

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

/* What was last seen of a name. Notes are a hash's upper half and a value, and may be overwritten.
 */
enum note {
	NOTE_ASKED,
	NOTE_COST,
	NOTES
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, NOTES); /* the loader sets a power of two */
	__type(key, u32);
	__type(value, u64);
} notes SEC(".maps");

INLINE u64 *note_at(u64 content, enum note which)
{
	return array_at(&notes, (content * NOTES + which) & (config.notes - 1));
}

INLINE void note(u64 content, enum note which, u32 value)
{
	u64 *word = note_at(content, which);

	if (word)
		WRITE_ONCE(*word, content >> 32 << 32 | value);
}

/* Returns 0 if there is none. */
INLINE u32 note_of(u64 content, enum note which)
{
	u64 *word = note_at(content, which), value = word ? READ_ONCE(*word) : 0;

	return value >> 32 == content >> 32 ? value : 0;
}

INLINE u32 microseconds(void)
{
	return bpf_ktime_get_ns() / 1000;
}

INLINE void note_asked(struct packet *p, const struct face *face)
{
	note(p->hash, NOTE_ASKED, face->timed ? microseconds() ?: 1 : 1);
}

/*
 * Works out the cost of Data that answers p->key. It travels on as it is; but if it is more than
 * the face is believed for, the node itself takes it for w̄max, and lets it move no average.
 */
STAGE int cost_arrive(struct packet *p)
{
	const struct face *face;
	u32 asked, believed;

	if (!p)
		return 0;
	face = face_at(p->is.face);
	p->paid = face->cost;
	believed = p->is.ulc;
	if (face->timed && (asked = note_of(p->key.hash, NOTE_ASKED))) {
		believed = p->paid = microseconds() - asked;
		p->is.ulc = 0;
	}
	p->cost = p->is.ulc = cost_add(p->is.ulc, p->paid);
	if (unlikely(believed > face->max_ulc)) {
		p->is.flags |= DOUBTED;
		p->cost = max(min(knob(KNOB_MAX_COST) >> COST_SHIFT, face->max_ulc), face->cost);
	}
	return 0;
}

/*
 * Returns the samples lost. The ring has one lock for all CPUs, so a busy CPU sends several at a
 * time, and its last few wait for its next Data. The agent polls: a wake-up would cost more than
 * forwarding the packet.
 */
INLINE u32 send_sample(struct packet *p)
{
	struct sampler *s = &p->sampler;
	u64 held = masked(s->held, SAMPLE_BATCH - 1);

	s->batch[held++] = (struct sample){ p->hash, p->cost };
	s->lately = s->when == p->now ? s->lately + 1 : 0;
	s->when = p->now;
	s->held = s->lately > BUSY_SAMPLES ? held % SAMPLE_BATCH : 0;
	if (s->held ||
	    !bpf_ringbuf_output(&samples, s->batch, held * sizeof(struct sample), BPF_RB_NO_WAKEUP))
		return 0;
	return held;
}

INLINE void cost_learn(struct packet *p)
{
	struct counters *face = array_at(&counters, p->is.face);

	if (!face)
		return;
	face->cost_paid += p->paid;
	if (p->is.flags & DOUBTED)
		face->ulc_doubted++;
	else if (config.capacity)
		face->samples_lost += send_sample(p);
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
