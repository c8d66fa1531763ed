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

#define ROUNDING 3 /* jiffies, by which the cache's copy may go stale before the forwarder's */

/*
 * What a neighbour has asked the forwarder for, and not yet had: until when << WANT_BITS, and
 * these.
 */
enum {
	WANTS_FRESH = 1,
	WANTS_ANY = 2, /* for each such Interest, as far as the bits go */
	WANT_BITS = 4,
	WANTS = (1 << WANT_BITS) - 1
};

/* What is known of a Data's bytes: when they were first seen << SEEN_BITS, and these. */
enum {
	SEEN_FRESH = 1,
	SEEN_ARRIVING = 2,
	SEEN_BITS = 2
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

/*
 * Tells Data of one name apart by as much as a first piece holds. Returns 0 if fewer bytes are in
 * hand.
 */
STAGE u64 hash_of_start(const struct rx *rx, const struct parsed *parsed)
{
	struct tlv data;
	u32 len;

	if (!rx || !parsed || !tlv_read(&rx->frame, parsed->body, FRAME_MASK, &data))
		return 0;
	len = min(data.value + data.len - parsed->body, MAX_NAME);
	if (rx->len && parsed->body + len > rx->len)
		return 0;
	return name_hash((void *)byte_at(&rx->frame, parsed->body), len);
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
		note(hash_of_start(rx, parsed), NOTE_OTHER, noted(rx->now));
}

INLINE u32 wants_of(const struct rx *rx, u64 subject)
{
	u32 value = note_of(subject, NOTE_OTHER);

	return (int)((value & ~WANTS) - (u32)(rx->now << WANT_BITS)) > 0 ? value & WANTS : 0;
}

INLINE void wants_warm(const struct rx *rx, u64 name)
{
	warm(note_at(name ^ neighbour_of(rx), NOTE_OTHER));
}

INLINE void note_wanted(const struct rx *rx, u64 name, bool fresh, u64 until)
{
	u64 subject = name ^ neighbour_of(rx);
	u32 wants = wants_of(rx, subject);

	wants = fresh ? wants | WANTS_FRESH : wants + (wants + WANTS_ANY <= WANTS ? WANTS_ANY : 0);
	note(subject, NOTE_OTHER, until << WANT_BITS | wants);
}

/*
 * Returns how the recipient of a Data asked for a name. One answer may be for one plain Interest
 * only.
 */
STAGE u32 wanted(const struct rx *rx, u64 name, bool answered)
{
	u64 subject;
	u32 wants;

	if (!rx)
		return 0;
	subject = name ^ neighbour_of(rx);
	wants = wants_of(rx, subject);
	if (wants && answered)
		note(subject, NOTE_OTHER,
		     wants < WANTS_ANY ? 0 :
					 (note_of(subject, NOTE_OTHER) & ~WANTS_FRESH) - WANTS_ANY);
	return wants;
}

INLINE u32 age_of_seen(u32 seen, u32 now)
{
	return ((now - (seen >> SEEN_BITS)) << SEEN_BITS) >> SEEN_BITS;
}

/*
 * Returns until when a departing Data is fresh, or 0. Its note is by its bytes, since a forwarder
 * can hold several Data of one name. If it calls fresh what has aged here, it has had it anew; but
 * what came by an interface before would have been seen to come again.
 */
STAGE u64 fresh_until(const struct rx *rx, struct parsed *parsed, bool vouched)
{
	u64 start, bytes, period;
	u32 seen, arrived, now;

	if (!rx || !parsed || !parsed->period)
		return 0;
	now = rx->now;
	period = jiffies(parsed->period);
	start = hash_of_start(rx, parsed);
	bytes = WORD(u64, byte_at(&rx->frame, parsed->body + parsed->body_len - 8));
	bytes = hash_spread(start + bytes * GOLDEN + body_sum(rx, parsed));
	arrived = note_of(start, NOTE_OTHER);
	seen = note_of(bytes, NOTE_OTHER);
	if (arrived)
		note(start, NOTE_OTHER, 0);
	if (arrived && (vouched || now - arrived <= jiffies(JUST_ARRIVED_MS)))
		seen = arrived << SEEN_BITS | SEEN_ARRIVING | SEEN_FRESH;
	if (!seen ||
	    (vouched && !(seen & SEEN_ARRIVING) && age_of_seen(seen, now) >= period + ROUNDING))
		seen = now << SEEN_BITS;
	seen |= vouched ? SEEN_FRESH : 0;
	note(bytes, NOTE_OTHER, seen);
	return seen & SEEN_FRESH ? rx->now - age_of_seen(seen, now) + period : 0;
}
