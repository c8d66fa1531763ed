/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a front cache may do with Data that its forwarder sends. Forwarders strip NoCache, and do
 * not tell how long a Data has lain in their own store, so both must be learnt by watching.
 *
 * A Data is fresh only on evidence: it has just been seen to arrive, or the forwarder sent it to
 * a neighbour that asked with MustBeFresh. Its age counts from the first time that it was seen, so
 * where that may have been forgotten, it is not fresh.
 */
#pragma once

#include "../rx/parsed.h"
#include "peer_interests.h"

#define JUST_ARRIVED_MS 1000

#define ROUNDING 3 /* jiffies, by which the cache's copy may go stale before the forwarder's */

/*
 * By the start of its bytes, Data that has come and not yet left: until it has no longer just
 * arrived. And by all its bytes, when Data that has left was first seen. Both forget the oldest.
 * The kind of an entry stands for its FreshnessPeriod, since only the same period can be the same
 * Data: so one producer's flood puts no other's Data in doubt.
 */
LOSSY_TABLE(arrivals, ARRIVALS);
LOSSY_TABLE(first_seen, FIRST_SEEN);

enum {
	ANY_PERIOD = 0, /* the kind of an arrival whose first fragment did not tell */
	SEEN_ARRIVING = 1 << KIND_BITS, /* the forwarder is known to have asked for it */
	SEEN_FRESH = 2 << KIND_BITS,
	SEEN_IN_DOUBT = 4 << KIND_BITS /* it may have been seen before */
};

INLINE u32 kind_of(u64 period)
{
	return period == UNTOLD_PERIOD ? ANY_PERIOD :
					 1 + hash_spread(period) % ((1 << KIND_BITS) - 1);
}

/* The Interests that a departing Data may be answering, and its stored copy. */
struct departure {
	u32 wants;	  /* see peer_interests.h */
	u32 waited;	  /* microseconds, by the first of them; or 0 */
	u64 start;	  /* the hash of the Data's */
	u64 stored_fresh; /* until when a stored copy of the same bytes is or was fresh; or 0 */
};

/* Names whose last Data came with NoCache. One matters until that Data must have left. */
LOSSY_TABLE(no_cache, NO_CACHE);

/* By name, what Data cost when it last came. Failing that it costs its w̄. */
LOSSY_TABLE(arrival_costs, ARRIVAL_COSTS);

INLINE bool came_with_no_cache(const struct rx *rx, u64 name)
{
	return lossy_get(NO_CACHE_TABLE, name).until ||
	       lossy_forgotten(NO_CACHE_TABLE, name) > rx->now;
}

/*
 * Tells Data of one name apart by as much as a first fragment holds. Returns 0 if fewer bytes are
 * in hand.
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

/* Data that nobody asked for is no news to the forwarder, and so must not pass for any. */
STAGE int timestamp_arrival(const struct rx *rx, const struct parsed *parsed, bool asked,
			    bool maybe_asked)
{
	u64 start, until;

	if (!rx || !parsed)
		return 0;
	until = rx->now + (maybe_asked ? jiffies(JUST_ARRIVED_MS) : 0);
	if (parsed->flags & NO_CACHE)
		lossy_put(NO_CACHE_TABLE, parsed->hash,
			  (struct lossy_entry){
				  max(until, lossy_get(NO_CACHE_TABLE, parsed->hash).until) },
			  rx->now);
	else if (asked)
		lossy_delete(NO_CACHE_TABLE, parsed->hash);
	if (!maybe_asked)
		return 0;
	/* A fragment too short to tell Data apart still tells when one of its name came. */
	start = hash_of_start(rx, parsed);
	if (!start)
		start = parsed->hash, asked = false;
	if (asked || !lossy_get(ARRIVALS_TABLE, start).until)
		lossy_put(ARRIVALS_TABLE, start,
			  (struct lossy_entry){ until, (asked ? SEEN_ARRIVING : 0) |
							       kind_of(parsed->period) },
			  rx->now);
	return 0;
}

/* Whether Data that was seen at a time, or has just arrived until then, could still be fresh. */
INLINE bool is_within(u64 time, u64 period, u64 now)
{
	return time && time + period + ROUNDING > now;
}

/* For bytes that have no entry and were not seen to arrive: whether they may be older than they
 * seem. */
STAGE int may_have_been_seen(const struct rx *rx, const struct parsed *parsed, u64 start, u64 bytes)
{
	u64 period, kinds, then;

	if (!rx || !parsed)
		return true;
	period = jiffies(parsed->period);
	kinds = 1ULL << kind_of(parsed->period) | 1 << ANY_PERIOD;
	then = rx->now + jiffies(JUST_ARRIVED_MS);
	if (is_within(lossy_forgotten_of(FIRST_SEEN_TABLE, bytes, kinds), period, rx->now))
		return !count_overflow(TABLE_FIRST_SEEN);
	if (is_within(lossy_forgotten_of(ARRIVALS_TABLE, start, kinds), period, then) ||
	    is_within(lossy_forgotten_of(ARRIVALS_TABLE, parsed->hash, kinds), period, then))
		return !count_overflow(TABLE_ARRIVALS);
	return is_within(lossy_get(ARRIVALS_TABLE, start).until, period, then) ||
	       is_within(lossy_get(ARRIVALS_TABLE, parsed->hash).until, period, then);
}

/* A Data is known by its bytes, since a forwarder can hold several of one name. */
INLINE u64 hash_of_bytes(const struct rx *rx, struct parsed *parsed, u64 start)
{
	u64 end = WORD(u64, byte_at(&rx->frame, parsed->body + parsed->body_len - 8));

	return hash_spread(start + end * GOLDEN + body_sum(rx, parsed));
}

INLINE void freshness_prefetch(const struct rx *rx, struct parsed *parsed, u64 start)
{
	const struct lossy_row *seen =
		lossy_row(FIRST_SEEN_TABLE, hash_of_bytes(rx, parsed, start));

	prefetch(lossy_row(ARRIVALS_TABLE, start));
	prefetch(seen);
}

/* Returns when a departing Data arrived for the forwarder, if it did and has not left since; or 0.
 */
INLINE u64 take_arrival(u64 start)
{
	struct lossy_entry arrival = lossy_get(ARRIVALS_TABLE, start);

	if (!(arrival.value & SEEN_ARRIVING))
		return 0;
	lossy_delete(ARRIVALS_TABLE, start);
	return arrival.until;
}

/*
 * Returns until when a departing Data is fresh, or 0. If the forwarder calls fresh what has aged
 * here, it has had it anew; but what came by an interface before would have been seen to come
 * again.
 */
STAGE u64 fresh_until(const struct rx *rx, struct parsed *parsed, const struct departure *departure)
{
	u64 bytes, period, arrived;
	struct lossy_entry seen;
	bool vouched;

	if (!rx || !parsed || !departure)
		return 0;
	vouched = departure->wants == WANTS_FRESH;
	period = jiffies(parsed->period);
	bytes = hash_of_bytes(rx, parsed, departure->start);
	arrived = take_arrival(departure->start);
	seen = lossy_get(FIRST_SEEN_TABLE, bytes);
	if (!seen.until && departure->stored_fresh)
		seen = (struct lossy_entry){ departure->stored_fresh - period, SEEN_FRESH };
	if (arrived) {
		seen.until = arrived - jiffies(JUST_ARRIVED_MS);
		seen.value = SEEN_ARRIVING | (arrived >= rx->now ? SEEN_FRESH : 0);
	} else if (!seen.until || (vouched && !(seen.value & SEEN_ARRIVING) &&
				   !is_within(seen.until, period, rx->now))) {
		seen.until = rx->now;
		seen.value =
			may_have_been_seen(rx, parsed, departure->start, bytes) ? SEEN_IN_DOUBT : 0;
	}
	seen.value |= (vouched ? SEEN_FRESH : 0) | kind_of(parsed->period);
	lossy_put(FIRST_SEEN_TABLE, bytes, seen, rx->now);
	return (seen.value & (SEEN_FRESH | SEEN_IN_DOUBT)) == SEEN_FRESH ? seen.until + period : 0;
}

/*
 * Whether a departing Data with no FreshnessPeriod may be stored. NFD does not pass on an
 * application's NoCache, so it must have been seen to arrive, or be the same as before. The same
 * answer to Interests that waited together shows nothing. Its entry's value is when it left.
 */
STAGE int is_lasting(const struct rx *rx, struct parsed *parsed, const struct departure *departure)
{
	const u32 kind_mask = (1 << KIND_BITS) - 1;
	struct lossy_entry left;
	u64 bytes;

	if (!rx || !parsed || !departure)
		return false;
	bytes = hash_of_bytes(rx, parsed, departure->start);
	left = lossy_get(FIRST_SEEN_TABLE, bytes);
	if (!left.until)
		lossy_put(
			FIRST_SEEN_TABLE, bytes,
			(struct lossy_entry){ rx->now, (microseconds() & ~kind_mask) | kind_of(0) },
			rx->now);
	return take_arrival(departure->start) || lossy_get(ARRIVALS_TABLE, parsed->hash).until ||
	       (left.until && departure->waited <= microseconds() - (left.value & ~kind_mask));
}
