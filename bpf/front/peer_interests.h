/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a front cache's peers have asked its forwarder for, and not yet had. Their selectors say
 * what an answer is good for. Where the table cannot know, the peer may have asked for any Data.
 */
#pragma once

#include "../policy/costs.h"

LOSSY_TABLE(peer_interests, PEER_INTERESTS);

/* A value is the microsecond in which the first Interest since the last answer came, but for these
 * bits. */
enum {
	WANTS_FRESH = 1,
	WANTS_ANY = 2, /* for each such Interest, as far as the bits go */
	WANT_BITS = 4,
	WANTS = (1 << WANT_BITS) - 1
};

INLINE void wants_prefetch(const struct rx *rx, u64 name)
{
	prefetch(lossy_row(PEER_INTERESTS_TABLE, name ^ neighbour_of(rx)));
}

INLINE u32 wants_in_doubt(u64 hash, u64 now)
{
	return lossy_forgotten(PEER_INTERESTS_TABLE, hash) > now ? WANTS_ANY : 0;
}

STAGE int record_wanted(const struct rx *rx, u64 name, bool fresh, u64 until)
{
	struct lossy_entry entry;

	if (!rx)
		return 0;
	name ^= neighbour_of(rx);
	entry = lossy_get(PEER_INTERESTS_TABLE, name);
	if (entry.until <= rx->now)
		entry.value = wants_in_doubt(name, rx->now);
	if (entry.value <= WANTS)
		entry.value |= microseconds() & ~WANTS ?: ~WANTS;
	if (fresh)
		entry.value |= WANTS_FRESH;
	else if ((entry.value & WANTS) + WANTS_ANY <= WANTS)
		entry.value += WANTS_ANY;
	entry.until = max(entry.until, until);
	lossy_put(PEER_INTERESTS_TABLE, name, entry, rx->now);
	return 0;
}

/* Returns the value for the recipient of a Data and a name. */
STAGE u32 wanted(const struct rx *rx, u64 name)
{
	struct lossy_entry entry;

	if (!rx)
		return 0;
	name ^= neighbour_of(rx);
	entry = lossy_get(PEER_INTERESTS_TABLE, name);
	return entry.until > rx->now ? entry.value : wants_in_doubt(name, rx->now);
}

/* Returns whether any Interest waited. One answer may be for one plain Interest only. */
STAGE int answer_wanted(const struct rx *rx, u64 name)
{
	struct lossy_entry entry;

	if (!rx)
		return false;
	name ^= neighbour_of(rx);
	entry = lossy_get(PEER_INTERESTS_TABLE, name);
	if (entry.until <= rx->now)
		return false;
	entry.value &= WANTS & ~WANTS_FRESH;
	if (entry.value <= WANTS_ANY) {
		lossy_delete(PEER_INTERESTS_TABLE, name);
	} else {
		entry.value -= WANTS_ANY;
		lossy_put(PEER_INTERESTS_TABLE, name, entry, rx->now);
	}
	return true;
}

/* For how many microseconds the Interests of a value have waited, or 0 if that is not known. */
INLINE u32 time_wanted(u32 value)
{
	return value > WANTS ? microseconds() - (value & ~WANTS) ?: 1 : 0;
}
