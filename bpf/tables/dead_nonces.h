/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Nonces that went upstream, until a while after their Interest expires: one that comes back is in
 * a loop. A word is a tag and that time, and a nonce whose word is taken is not remembered.
 */
#pragma once

#include "../rx/parsed.h"

#define DEAD_NONCE_MS 6000
#define DEAD_TAG_MASK 0xffffff

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, u32);
	__type(value, u64);
} dead_nonces SEC(".maps");

INLINE u64 nonce_hash(u64 name, u32 nonce, u32 selectors)
{
	return hash_spread(name + ((u64)selectors << 32 | nonce));
}

INLINE u64 *dead_word(u64 hash)
{
	return array_at(&dead_nonces, hash >> 32 & (config.dead_nonces - 1));
}

INLINE bool nonce_is_dead(const u64 *word, u64 hash, u64 now)
{
	return word && !((*word ^ hash) & DEAD_TAG_MASK) && *word >> 24 > now;
}

INLINE void remember_nonce(u64 *word, u64 hash, u64 now, u64 expiry)
{
	if (word && (*word >> 24 <= now || !((*word ^ hash) & DEAD_TAG_MASK)))
		*word = (expiry + jiffies(DEAD_NONCE_MS)) << 24 | (hash & DEAD_TAG_MASK);
}

INLINE void forget_nonce(u64 hash)
{
	u64 *word = dead_word(hash);

	if (word && !((*word ^ hash) & DEAD_TAG_MASK))
		*word = 0;
}
