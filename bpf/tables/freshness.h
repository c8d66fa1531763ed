/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a front cache may do with Data that its forwarder sends. Forwarders strip NoCache, and do
 * not tell how long a Data has lain in their own store, so both must be learnt by watching.
 *
 * A Data is fresh only on evidence: it has just been seen to arrive, or the forwarder sent it to
 * a neighbour that asked with MustBeFresh. Its age counts from the first time that it was seen.
 */
#pragma once

#include "../rx/parsed.h"
#include "notes.h"

#define JUST_ARRIVED_MS 1000

/* What a neighbour has asked the forwarder for: until when << WANT_BITS, and with which flags. */
enum {
	WANTS_ANY = 1,
	WANTS_FRESH = 2,
	WANT_BITS = 2,
	WANTS = WANTS_ANY | WANTS_FRESH
};

/* Names whose last Data came with NoCache. A note would not do, since it can be overwritten. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, u64);
	__type(value, u8);
} uncacheable SEC(".maps");

INLINE bool is_uncacheable(u64 name)
{
	return bpf_map_lookup_elem(&uncacheable, &name);
}

INLINE void note_arrival(const struct rx *rx, const struct parsed *parsed, bool asked)
{
	u64 name = parsed->hash;
	u8 present = true;

	if (parsed->flags & NO_CACHE)
		bpf_map_update_elem(&uncacheable, &name, &present, BPF_ANY);
	else if (asked && is_uncacheable(name))
		bpf_map_delete_elem(&uncacheable, &name);
	if (asked)
		note(name, NOTE_ARRIVED, noted(rx->now));
}

INLINE u32 wants_of(const struct rx *rx, u64 subject)
{
	u32 value = note_of(subject, NOTE_OTHER);

	return (int)((value & ~WANTS) - (u32)(rx->now << WANT_BITS)) > 0 ? value & WANTS : 0;
}

INLINE void note_wanted(const struct rx *rx, u64 name, bool fresh, u64 until)
{
	u64 subject = name ^ neighbour_of(rx);

	note(subject, NOTE_OTHER,
	     until << WANT_BITS | wants_of(rx, subject) | (fresh ? WANTS_FRESH : WANTS_ANY));
}

/* Returns how the recipient of a Data asked for a name. */
STAGE u32 wanted(const struct rx *rx, u64 name, bool forget)
{
	u64 subject;
	u32 wants;

	if (!rx)
		return 0;
	subject = name ^ neighbour_of(rx);
	wants = wants_of(rx, subject);
	if (wants && forget)
		note(subject, NOTE_OTHER, 0);
	return wants;
}

/*
 * Returns until when a departing Data is fresh, or 0. Its note is by its bytes, since a forwarder
 * can hold several Data of one name: the time that it was first seen, with the lowest bit set once
 * there is evidence.
 */
STAGE u64 fresh_until(const struct rx *rx, struct parsed *parsed, bool vouched)
{
	u32 seen, arrived, now;
	u64 bytes, period;

	if (!rx || !parsed)
		return 0;
	now = rx->now;
	arrived = note_of(parsed->hash, NOTE_ARRIVED);
	if (arrived)
		note(parsed->hash, NOTE_ARRIVED, 0);
	if (!parsed->period)
		return 0;
	period = jiffies(parsed->period);
	bytes = WORD(u64, byte_at(&rx->frame, parsed->body + parsed->body_len - 8));
	bytes = hash_spread(parsed->hash + bytes * GOLDEN + body_sum(rx, parsed));
	seen = note_of(bytes, NOTE_OTHER);
	if (arrived && (vouched || now - arrived <= jiffies(JUST_ARRIVED_MS)))
		seen = arrived << 1 | 1;
	/* If the forwarder calls fresh what has aged here, it has had it anew. */
	if (!seen || (vouched && (2 * now - (seen & ~1)) / 2 >= period))
		seen = now << 1;
	seen |= vouched;
	note(bytes, NOTE_OTHER, seen);
	return seen & 1 ? rx->now - (2 * now - (seen & ~1)) / 2 + period : 0;
}
