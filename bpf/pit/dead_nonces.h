/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Nonces that went upstream and no longer have a record: one that comes back is in a loop. A full
 * row forgets what it would forget first.
 *
 * An Interest that is taken for one of them is lost, so a word tells 40 bits of the hash. They are
 * xored over the time that it is remembered until, and only the same bits turn it back into a time
 * that is near. So a new Interest is taken for a loop at most once in 10^11. The time's low bits
 * lie bare, for choosing what to forget.
 */
#pragma once

#include "../core/counters.h"
#include "../rx/parsed.h"

#define LONGEST_LOOP_MS 120000 /* of an Interest's lifetime, no more counts here */
#define DEAD_NONCE_MS	6000   /* after its Interest expires */
#define DEAD_NONCE_TIME (DEAD_NONCE_MS / 1000 * config.hz)
#define DEAD_WAYS	8
#define BARE_BITS	24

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
	return array_at(&dead_nonces, hash_scale(hash, config.pit_buckets));
}

/* Whether a nonce can have so many jiffies left. */
INLINE bool is_remembered(u64 left)
{
	return left - 1 < jiffies(LONGEST_LOOP_MS + DEAD_NONCE_MS) + 2;
}

STAGE int nonce_is_dead(u64 hash, u64 now)
{
	struct dead_row *row = dead_row(hash);

	for (u32 i = 0; row && i < DEAD_WAYS; i++)
		if (is_remembered((row->words[i] ^ hash << BARE_BITS) - now))
			return true;
	return false;
}

/* Each time that the bare bits come round, which takes hours, an old word holds its way again. */
INLINE u32 time_left(u64 word, u64 now)
{
	u32 left = (word - now) % (1 << BARE_BITS);

	return word && is_remembered(left) ? left : 0;
}

/* Racing CPUs can lose one, and its loop then dies a lap later. */
STAGE int remember_nonce(u64 hash, u64 until, u64 now)
{
	struct dead_row *row = dead_row(hash);
	u32 least = ~0U, way = 0;

	if (!row)
		return 0;
	for (u32 i = 0; i < DEAD_WAYS && least; i++) {
		u32 left = time_left(row->words[i], now);

		if (left < least) {
			least = left;
			way = i;
		}
	}
	if (least)
		count_overflow(TABLE_DEAD_NONCES);
	row->words[masked(way, DEAD_WAYS - 1)] = until ^ hash << BARE_BITS;
	return 0;
}
