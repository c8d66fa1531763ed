/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Keeping the costs of stored Data current. Hits give no samples, so once a round a hit on each
 * Data also sends a probe upstream, whose answer is stored like any newer Data. The agent moves the
 * clock: see internal/base/ulc.
 *
 * A probe that has no route, or gets a Nack or no answer, leaves the stored Data as it was. So no
 * hit depends on the upstream.
 */
#pragma once

#include "../core/node.h"

/* An entry's round lies above the one bit that by_prefix needs. */
#define ROUND_SHIFT 1
#define ROUND_MASK  127

/* Each content has its own phase, which spreads the probes evenly. */
INLINE u8 round_of(u64 hash)
{
	return (runtime_setting(SETTING_PROBE_CLOCK) + (u16)(hash >> 16)) >> 16 & ROUND_MASK;
}

INLINE bool probe_is_due(const struct entry *entry, u64 hash)
{
	return entry->by_prefix >> ROUND_SHIFT != round_of(hash);
}

/*
 * Takes this round's one probe, answered or not. In slots and the LRU map it holds no lock, so it
 * swaps: a plain write could put this entry's flag into the next to have its memory.
 */
INLINE bool claim_probe(struct entry *entry, u64 hash)
{
	const u32 shift = 8 * (offsetof(struct entry, by_prefix) % 4) + ROUND_SHIFT;
	u32 *word = (void *)entry + offsetof(struct entry, by_prefix) / 4 * 4,
	    old = READ_ONCE(*word);
	u32 change = ((old >> shift & ROUND_MASK) ^ round_of(hash)) << shift;

	return change && __sync_val_compare_and_swap(word, old, old ^ change) == old;
}
