/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Upstream link cost: samples go to the agent, and their EWMA, w̄, comes back. */
#pragma once

#include "../rx/rx.h"
#include "../core/lossy.h"

/* w̄ is kept in 256ths. */
#define COST_SHIFT   8
#define BUSY_SAMPLES 256 /* in one jiffy */
#define SAMPLE_BATCH 16
#define COST_WAYS    8
#define EWMA_BITS    40
#define COST_TAKEN   (1 << 23) /* the top bit of every tag, so that none is 0 */

/* What the counters and a trace are told of a packet. It is one word, which each packet clears. */
struct tally {
	u32 saved;  /* by a hit, */
	u16 served; /* and its bytes */
	u8 request;
	u8 arrived; /* a Data's cost has been worked out */
} __attribute__((aligned(8)));

/* What the Data in hand costs. */
struct cost {
	u32 ulc;	/* that travels on */
	u32 judged;	/* the ULC that the node itself goes by */
	u32 paid;	/* the last face's part of it */
	u32 over_limit; /* the ULC is not believed */
	struct tally tally;
};

/* A CPU's samples that have yet to go to the agent. */
struct sampler {
	struct sample batch[SAMPLE_BATCH];
	u64 when;
	u32 held, lately, era;
};

/*
 * The agent maps the rows and writes them in place, with no system call. The datapath reads only
 * the first cache line, and so knows a content by its row and a tag of 23 bits: about one lookup in
 * a million takes another content's w̄, which can only misjudge that Data's worth.
 */
struct cost_row {
	u64 ewmas[COST_WAYS];  /* a tag from the hash, above w̄: one word, so no read is torn */
	u64 owners[COST_WAYS]; /* the rest of the hash, above the time of the last sample */
};

/* The loader sizes all three. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} samples SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct cost_row);
} cost_rows SEC(".maps");

/* In place of the rows, for the LRU map store. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1);
	__type(key, u64);
	__type(value, u64);
} costs SEC(".maps");

/* Rises when the agent finds that costs have moved. */
INLINE u32 cost_era(void)
{
	return runtime_setting(SETTING_PROBE_CLOCK) >> 32;
}

INLINE u32 cost_add(u32 ulc, u32 cost)
{
	return min((u64)ulc + cost, 0xffffffff);
}

/* By name, when a router's Interest left by a timed face. Failing that, the face's cost stands in.
 */
LOSSY_TABLE(round_trips, ROUND_TRIPS);

STAGE u32 rtt_start(u64 name)
{
	return lossy_get(ROUND_TRIPS_TABLE, name).value;
}

/* It is never 0. */
INLINE u32 microseconds(void)
{
	return (u32)(bpf_ktime_get_ns() / 1000) ?: 1;
}

/*
 * Works out the cost of Data, given when its Interest left, or 0. The node believes its own clock,
 * up to max_ulc. A neighbour's ULC above that travels on as it is, but the node itself takes it for
 * w̄max, and lets it move no average.
 */
STAGE int cost_arrive(struct cost *cost, u32 by_face, u32 ulc, u32 sent)
{
	STOP_BEFORE(STAGE_ULC, 0);
	const struct settings *face = settings_of(by_face);

	if (!cost)
		return 0;
	cost->tally.arrived = true;
	if (face->rtt && sent) {
		cost->paid = microseconds() - sent;
		cost->judged = cost->ulc = min(cost->paid, face->max_ulc);
		cost->over_limit = false;
		return 0;
	}
	cost->paid = face->cost;
	cost->judged = cost->ulc = cost_add(ulc, cost->paid);
	cost->over_limit = ulc > face->max_ulc;
	if (unlikely(cost->over_limit))
		cost->judged =
			max(min(runtime_setting(SETTING_MAX_COST) >> COST_SHIFT, face->max_ulc),
			    face->cost);
	return 0;
}

/*
 * Returns the samples lost. The ring has one lock for all CPUs, so a busy CPU sends several at a
 * time. Its last few wait for its next Data, and are dropped if costs have moved by then. A wake-up
 * costs more than forwarding the packet, but only a sample that finds the ring empty sends one:
 * that is once for each of the agent's polls.
 */
INLINE u32 send_sample(struct sampler *s, struct sample sample, u64 now)
{
	u32 era = cost_era();
	u64 held = masked(s->era == era ? s->held : 0, SAMPLE_BATCH - 1);

	s->era = era;
	s->batch[held++] = sample;
	s->lately = s->when == now ? s->lately + 1 : 0;
	s->when = now;
	s->held = s->lately > BUSY_SAMPLES ? held % SAMPLE_BATCH : 0;
	if (s->held || !bpf_ringbuf_output(&samples, s->batch, held * sizeof(struct sample), 0))
		return 0;
	return held;
}

INLINE void cost_learn(struct sampler *sampler, const struct cost *cost, const struct rx *rx,
		       u64 content)
{
	struct counters *face = counters_of(rx->face);

	if (!face)
		return;
	face->cost_paid += cost->paid;
	if (cost->over_limit)
		face->ulc_over_limit++;
	else if (config.capacity)
		face->samples_lost +=
			send_sample(sampler, (struct sample){ content, cost->judged }, rx->now);
}

/* Tells the agent of a probe, and what its content is stored with. */
INLINE void cost_probe(struct sampler *sampler, const struct rx *rx, u64 content, u32 ulc)
{
	send_sample(sampler, (struct sample){ content, ulc, .probe = true }, rx->now);
}

/* The word with a content's tag, or 0. Which way has it is a toss-up, so nothing here branches. */
INLINE u64 cost_word(const struct cost_row *row, u64 tag)
{
	u64 found = 0;

#pragma unroll
	for (u32 way = 0; way < COST_WAYS; way++) {
		u64 word = READ_ONCE(row->ewmas[way]);

		found = opaque(found | (word & (__s64)opaque((word >> EWMA_BITS ^ tag) - 1) >> 63));
	}
	return found;
}

INLINE u32 cost_row_index(u64 content)
{
	return hash_scale(content, config.cost_rows);
}

/* A content's w̄; one that has none yet is judged by the ULC in hand. */
INLINE u64 cost_ewma(u64 content, u32 ulc)
{
	union {
		u64 content;
		u32 row;
	} key; /* one place on the stack serves either map */
	const void *found;
	u64 word;

	if (!config.cost_rows) {
		key.content = content;
		found = bpf_map_lookup_elem(&costs, &key);
		return found ? *(u64 *)found : (u64)ulc << COST_SHIFT;
	}
	key.row = cost_row_index(content);
	found = bpf_map_lookup_elem(&cost_rows, &key);
	word = found ? cost_word(found, content % COST_TAKEN | COST_TAKEN) : 0;
	return word ? word % (1ULL << EWMA_BITS) : (u64)ulc << COST_SHIFT;
}

/* Comes up true with probability w̄ / w̄max. Costs have 40 bits, which leaves 24 for the toss. */
INLINE bool cost_coin(u64 ewma)
{
	u64 most = runtime_setting(SETTING_MAX_COST);

	return ewma >= most || (bpf_get_prandom_u32() >> 8) * most < ewma << 24;
}
