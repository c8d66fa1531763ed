/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The PIT: in-records and out-records, with no locks and no timers.
 *
 * A name hashes to a bucket: one cache line of state words, one for each record. A word holds the
 * record's expiry and a tag from the hash, so a record frees itself by growing old. Whoever swaps
 * the word for BUSY owns the record. A full bucket spills into the next ones, and keeps a hint of
 * how far and until when.
 *
 * An expired record still knows the nonce that went upstream. Only when a record is needed, or ends
 * early, does that move to the dead nonces; so an Interest that Data answers never touches them.
 */
#pragma once

#include "../wire/sha256.h"
#include "dead_nonces.h"
#include "record.h"

#define MAX_DOWNSTREAMS 2048 /* that one Data serves: more than the longest spill holds */
#define TAG_BITS	24
#define TAG_MASK	((1 << TAG_BITS) - 1)
#define HAS_DEAD	(1 << 23) /* names of the bucket have dead nonces */
#define NO_REASON	0xff	  /* of a Nack, which is then the most severe */
#define BUSY		(~1ULL)	  /* never expires, and matches no tag */

struct bucket {
	u64 state[BUCKET_WAYS]; /* expiry << TAG_BITS | tag */
	u64 spill;		/* expiry << TAG_BITS | HAS_DEAD | buckets */
};

/* A record, and the state word that it had. */
struct slot_ref {
	u64 state;
	u32 slot;
};

/* A search of the table, and what it found. */
struct pit_lookup {
	struct key key;
	u32 upstream; /* the face that an Interest goes to, or an answer came by; 0 for the host */
	u32 purpose;  /* of that Interest */
	u32 is_copy;  /* it has passed the check for loops, on its way to another face */
	/* What pit_find finds. */
	struct slot_ref in;	/* the sender's record, if that can wait for upstream */
	struct slot_ref former; /* or if it is another face's out-record, and so cannot */
	struct slot_ref out;	/* the record that holds upstream's out-record */
	u32 others;		/* the least Nack of the other out-records; 0 if one has had none */
	u32 nonce_forwarded;	/* the nonce has been upstream */
	u32 repeated;		/* the sender's own record has the same nonce */
	u32 retransmitted;	/* the sender has a record */
	/* What retry_hop finds. */
	struct out_record latest;
	u32 latest_hop;
	u32 renewals; /* that a new out-record starts from */
	/* What an answer takes. */
	u32 answered;	       /* a record waited for its face, so it answers the others too */
	struct slot_ref taken; /* claimed for it */
	u32 selectors;	       /* of that */
	u64 delivery;	       /* marks the faces that have had the Data with no token */
	u32 stored_prefix;     /* the length of the last that it was stored under */
	/* The full name of a Data, once it has been needed. */
	u32 digested;
	struct sha256 sha;
	u8 full_name[MAX_ROUTED_NAME + 8 + DIGEST_SIZE] __attribute__((aligned(8)));
};

/* What a search hands to bpf_loop, which takes only a pointer to the stack. */
struct search {
	struct pit_lookup *pit;
	const struct rx *rx;
	const struct parsed *parsed;
	struct cursor *cursor;
	long result;
	u64 grace; /* for how long records are still visited after they expire */
};

/* The loader sizes both. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE); /* starts the values on a page, so on cache lines */
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct bucket);
} pit_buckets SEC(".maps");

/* By the bucket of a name less its digest: when the last Interest for such a full name expires. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, u64);
} pit_digests SEC(".maps");

INLINE bool is_live(const struct rx *rx, u64 word)
{
	return word >> TAG_BITS > rx->now;
}

INLINE u32 tag_of(const struct key *key)
{
	return (key->hash & TAG_MASK) | 1;
}

INLINE u32 bucket_index(const struct key *key, u32 step)
{
	u32 index = hash_scale(key->hash, config.pit_buckets) + step;

	return index < config.pit_buckets ? index : index - config.pit_buckets;
}

INLINE u64 *state_word(u32 slot)
{
	struct bucket *bucket = array_at(&pit_buckets, slot / BUCKET_WORDS);

	return bucket ? &bucket->state[masked(slot, BUCKET_WORDS - 1)] : NULL;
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

typedef int visitor(struct pit_lookup *, const struct rx *, const struct parsed *, u32 slot,
		    u64 state);

/* Visits a bucket's records that have the key's tag, until one visit returns other than 0. */
INLINE long each_tagged(u32 step, struct search *s, visitor visit)
{
	u32 index = bucket_index(&s->pit->key, step), tag = tag_of(&s->pit->key);
	struct bucket *bucket = array_at(&pit_buckets, index);

	if (!bucket)
		return 1;
#pragma unroll
	for (u32 way = 0; way < BUCKET_WAYS; way++) {
		u64 state = READ_ONCE(bucket->state[way]);

		if ((state & TAG_MASK) != tag || (state >> TAG_BITS) + s->grace <= s->rx->now)
			continue;
		s->result = visit(s->pit, s->rx, s->parsed, index * BUCKET_WORDS + way, state);
		if (s->result)
			return 1;
	}
	return 0;
}

INLINE const struct bucket *home_of(const struct key *key)
{
	return array_at(&pit_buckets, bucket_index(key, 0));
}

/* Starts to fetch a name's bucket, and the record that is most likely to be its own. */
INLINE void pit_prefetch(const struct parsed *parsed)
{
	struct key key = whole_name(parsed);
	const struct record *record = record_at(bucket_index(&key, 0) * BUCKET_WORDS);

	prefetch(home_of(&key));
	prefetch(record);
	if (record)
		prefetch((void *)record + 64);
}

/* Whether any record could have the key. */
INLINE bool may_hold(const struct rx *rx, const struct key *key)
{
	const struct bucket *home = home_of(key);
	u32 tag = tag_of(key);

	if (!home || is_live(rx, READ_ONCE(home->spill)))
		return true;
#pragma unroll
	for (u32 way = 0; way < BUCKET_WAYS; way++)
		if (((u32)READ_ONCE(home->state[way]) & TAG_MASK) == tag)
			return true;
	return false;
}

/* Runs a callback on each bucket that may hold the key. */
INLINE long each_bucket(struct search *s, void *callback)
{
	const struct bucket *home = home_of(&s->pit->key);
	u64 spill = home ? READ_ONCE(home->spill) : 0;

	bpf_loop(1 + (is_live(s->rx, spill) ? (u8)spill : 0), callback, s, 0);
	return s->result;
}
