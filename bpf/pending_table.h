/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The pending table: a record for each name and waiting face, with no locks and no timers.
 *
 * A name hashes to a bucket: one cache line of state words, one for each record. A word holds the
 * record's expiry and a tag from the hash, so a record frees itself by growing old. Whoever swaps
 * the word for BUSY owns the record. A full bucket spills into the next ones, and notes how far
 * and until when.
 */
#pragma once

#include "name.h"

#define BUCKET_WAYS  7
#define MAX_SPILL    37		     /* buckets: enough for every face to wait for one name */
#define MAX_WAITERS  (4 * MAX_FACES) /* that one Data serves */
#define MAX_LIFETIME 120000
#define TAG_BITS     24
#define TAG_MASK     ((1 << TAG_BITS) - 1)
#define BUSY	     (~1ULL) /* never expires, and matches no tag */

struct bucket {
	u64 state[BUCKET_WAYS]; /* expiry << TAG_BITS | tag */
	u64 spill;		/* expiry << TAG_BITS | buckets */
};

struct record {
	struct target from;
	u16 name_len;
	u8 upstream;
	u8 selectors;
	u8 forwarded;
	struct name name __attribute__((aligned(8)));
};

/* The loader sizes both. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE); /* starts the values on a page, so on cache lines */
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct bucket);
} pending_buckets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct record);
} pending_records SEC(".maps");

INLINE bool is_live(struct packet *p, u64 word)
{
	return word >> TAG_BITS > p->now;
}

INLINE u32 tag_of(struct packet *p)
{
	return (p->key.hash & TAG_MASK) | 1;
}

INLINE u32 bucket_index(struct packet *p, u32 step)
{
	u32 index = ((p->key.hash >> 32) * config.pending_buckets >> 32) + step;

	return index < config.pending_buckets ? index : index - config.pending_buckets;
}

/* A slot is bucket * 8 + way. Records lie way by way, so that the few in use share pages. */
INLINE struct record *record_at(u32 slot)
{
	return array_at(&pending_records, slot % 8 * config.pending_buckets + slot / 8);
}

INLINE u64 *state_word(u32 slot)
{
	struct bucket *bucket = array_at(&pending_buckets, slot / 8);

	return bucket ? &bucket->state[masked(slot, 7)] : NULL;
}

INLINE bool claim(u32 slot, u64 state)
{
	u64 *word = state_word(slot);

	return word && __sync_val_compare_and_swap(word, state, BUSY) == state;
}

INLINE void release(u32 slot, u64 state)
{
	u64 *word = state_word(slot);

	fence();
	if (word)
		WRITE_ONCE(*word, state);
}

INLINE bool has_key(struct packet *p, const struct record *record)
{
	return record->name_len == p->key.len && name_equal(&record->name, name_of(p), p->key.len);
}

/* Visits a bucket's live records that have the key's tag, until one visit returns other than 0. */
INLINE long each_tagged(u32 step, struct loop *loop, int visit(struct packet *, u32, u64))
{
	struct packet *p = loop->p;
	u32 index = bucket_index(p, step), tag = tag_of(p);
	struct bucket *bucket = array_at(&pending_buckets, index);

	if (!bucket)
		return 1;
#pragma unroll
	for (u32 way = 0; way < BUCKET_WAYS; way++) {
		u64 state = READ_ONCE(bucket->state[way]);

		if ((state & TAG_MASK) != tag || !is_live(p, state))
			continue;
		loop->result = visit(p, index * 8 + way, state);
		if (loop->result)
			return 1;
	}
	return 0;
}

/* Runs a callback on each bucket that may hold the key. */
INLINE long each_bucket(struct packet *p, void *callback)
{
	struct bucket *home = array_at(&pending_buckets, bucket_index(p, 0));
	u64 spill = home ? READ_ONCE(home->spill) : 0;
	struct loop loop = { .p = p };

	bpf_loop(1 + (is_live(p, spill) ? spill & TAG_MASK : 0), callback, &loop, 0);
	return loop.result;
}
