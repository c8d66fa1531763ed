/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Nonces that went upstream and no longer have a record: one that comes back is in a loop. A word
 * is the time that it is remembered until, and a tag. A full row forgets what it would forget
 * first.
 */
#pragma once

#include "../rx/parsed.h"

#define DEAD_NONCE_MS	6000 /* after its Interest expires */
#define DEAD_NONCE_TIME (DEAD_NONCE_MS / 1000 * config.hz)
#define DEAD_WAYS	8
#define DEAD_TAG_BITS	24
#define DEAD_TAG_MASK	((1 << DEAD_TAG_BITS) - 1)

struct dead_row {
	u64 words[DEAD_WAYS];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); /* the loader gives it as many rows as there are buckets */
	__type(key, u32);
	__type(value, struct dead_row);
} dead_nonces SEC(".maps");

INLINE u64 nonce_hash(u64 name, u32 nonce, u32 selectors)
{
	return hash_spread(name + ((u64)selectors << 32 | nonce));
}

INLINE struct dead_row *dead_row(u64 hash)
{
	return array_at(&dead_nonces, (hash >> 32) * config.pending_buckets >> 32);
}

STAGE int nonce_is_dead(u64 hash, u64 now)
{
	struct dead_row *row = dead_row(hash);

	for (u32 i = 0; row && i < DEAD_WAYS; i++)
		if (!((row->words[i] ^ hash) & DEAD_TAG_MASK) &&
		    row->words[i] >> DEAD_TAG_BITS > now)
			return true;
	return false;
}

/* Racing CPUs can lose one, and its loop then dies a lap later. */
STAGE int remember_nonce(u64 hash, u64 until)
{
	struct dead_row *row = dead_row(hash);
	u64 *least;

	if (!row)
		return 0;
	least = row->words;
	for (u32 i = 1; i < DEAD_WAYS; i++)
		if (row->words[i] < *least)
			least = &row->words[i];
	*least = until << DEAD_TAG_BITS | (hash & DEAD_TAG_MASK);
	return 0;
}
