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
#include "lossy.h"

#define JUST_ARRIVED_MS 1000

#define ROUNDING 3 /* jiffies, by which the cache's copy may go stale before the forwarder's */

/*
 * By the start of its bytes, Data that has come and not yet left: until it has no longer just
 * arrived, and whether the forwarder is known to have asked for it.
 */
LOSSY_TABLE(arrivals, ARRIVALS);

/* By all its bytes, Data that has left: until it goes stale, and these. */
LOSSY_TABLE(first_seen, FIRST_SEEN);

enum {
	SEEN_FRESH = 1,
	SEEN_ARRIVING = 2,
	SEEN_IN_DOUBT = 4 /* it may have been seen before */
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

/* Data that nobody asked for is no news to the forwarder, and so must not pass for any. */
STAGE int note_arrival(const struct rx *rx, const struct parsed *parsed, bool asked,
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
	/* A first piece that is too short to tell Data apart still tells when one of its name came.
	 */
	start = hash_of_start(rx, parsed);
	if (!start)
		start = parsed->hash, asked = false;
	if (asked || !lossy_get(ARRIVALS_TABLE, start).until)
		lossy_put(ARRIVALS_TABLE, start, (struct lossy_entry){ until, asked }, rx->now);
	return 0;
}

/* For bytes that have no entry and were not seen to arrive: whether that is to be believed. */
INLINE bool may_have_been_seen(u64 start, u64 name, u64 bytes, u64 period, u64 now)
{
	u64 arrived = max(
		max(lossy_get(ARRIVALS_TABLE, start).until, lossy_forgotten(ARRIVALS_TABLE, start)),
		max(lossy_get(ARRIVALS_TABLE, name).until, lossy_forgotten(ARRIVALS_TABLE, name)));

	return lossy_forgotten(FIRST_SEEN_TABLE, bytes) > now ||
	       (arrived && arrived + period + ROUNDING > now + jiffies(JUST_ARRIVED_MS));
}

/* Bytes that have no FreshnessPeriod, and have neither been seen to arrive nor left before. */
#define UNPROVEN (~0ULL)

/*
 * Returns until when a departing Data is fresh, or 0. It is known by its bytes, since a forwarder
 * can hold several Data of one name. If it calls fresh what has aged here, it has had it anew; but
 * what came by an interface before would have been seen to come again.
 */
STAGE u64 fresh_until(const struct rx *rx, struct parsed *parsed, bool vouched)
{
	struct lossy_entry seen, arrival;
	u64 start, bytes, period;
	bool proven;

	if (!rx || !parsed)
		return 0;
	period = jiffies(parsed->period);
	start = hash_of_start(rx, parsed);
	bytes = WORD(u64, byte_at(&rx->frame, parsed->body + parsed->body_len - 8));
	bytes = hash_spread(start + bytes * GOLDEN + body_sum(rx, parsed));
	arrival = lossy_get(ARRIVALS_TABLE, start);
	seen = lossy_get(FIRST_SEEN_TABLE, bytes);
	proven = parsed->period || arrival.value || seen.until ||
		 lossy_get(ARRIVALS_TABLE, parsed->hash).until;
	if (arrival.value) {
		lossy_delete(ARRIVALS_TABLE, start);
		seen.until = arrival.until - jiffies(JUST_ARRIVED_MS) + period + ROUNDING;
		seen.value = SEEN_ARRIVING | (arrival.until >= rx->now ? SEEN_FRESH : 0);
	} else if (!seen.until ||
		   (vouched && !(seen.value & SEEN_ARRIVING) && seen.until <= rx->now)) {
		seen.until = rx->now + period + ROUNDING;
		seen.value =
			period && may_have_been_seen(start, parsed->hash, bytes, period, rx->now) ?
				SEEN_IN_DOUBT :
				0;
	}
	seen.value |= vouched ? SEEN_FRESH : 0;
	lossy_put(FIRST_SEEN_TABLE, bytes, seen, rx->now);
	if (!proven)
		return UNPROVEN;
	return period && (seen.value & (SEEN_FRESH | SEEN_IN_DOUBT)) == SEEN_FRESH ?
		       seen.until - ROUNDING :
		       0;
}
