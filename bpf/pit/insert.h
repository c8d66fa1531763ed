/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Interests wait in the PIT, by the rules of NFD. */
#pragma once

#include "table.h"

/* A retransmission is suppressed for this long, then twice as long each time. */
#define FIRST_SUPPRESSION_MS 10
#define MAX_SUPPRESSION_MS   250

/* An aggregated Interest may lose this part of its lifetime by not going upstream. */
#define AGGREGATE_SHARE 16

#define MAX_LIFETIME 3600000

/* So that long waits cannot fill the table, each bucket has room for only so many. */
#define LONG_WAIT_MS 120000
#define LONG_WAITS   3
#define LONG_SPILL   8 /* buckets in which the first for a name seeks room */
#define MAX_SPILL    255

INLINE bool is_long_wait(const struct parsed *parsed)
{
	return unlikely(parsed->period > LONG_WAIT_MS);
}

STAGE u32 long_waits_in(u32 index, u64 now)
{
	struct bucket *bucket = array_at(&pit_buckets, index % config.pit_buckets);
	u64 waits = 0, limit = now + jiffies(LONG_WAIT_MS) + 2;

#pragma unroll
	for (u32 way = 0; bucket && way < BUCKET_WAYS; way++)
		waits = opaque(waits + (READ_ONCE(bucket->state[way]) >> TAG_BITS > limit));
	return waits;
}

/* A record cannot move, so one that is renewed for a long wait goes by the buckets around it. */
STAGE int may_prolong(u32 slot, u64 state, u64 now)
{
	u32 first = slot / BUCKET_WORDS + LONG_SPILL * config.pit_buckets - LONG_SPILL / 2,
	    waits = 0;

	if (state >> TAG_BITS > now + jiffies(LONG_WAIT_MS) + 2)
		return true;
	for (u32 i = 0; i < LONG_SPILL; i++)
		waits += long_waits_in(first + i, now);
	return waits < LONG_SPILL * LONG_WAITS;
}

/* Rounded up twice: for the division, and for the part of this jiffy that is gone. */
INLINE u64 expiry_of(const struct rx *rx, const struct parsed *parsed)
{
	return rx->now + jiffies(min(parsed->period, MAX_LIFETIME)) + 2;
}

/* Has Data looked up by its prefixes and its digest too, for as long as such an Interest lives. */
INLINE void expect_longer_names(u64 expiry)
{
	raise_runtime_setting(SETTING_PREFIX_UNTIL, expiry);
}

INLINE bool longer_names_expected(const struct rx *rx)
{
	return unlikely(runtime_setting(SETTING_PREFIX_UNTIL) > rx->now);
}

INLINE u64 dead_until(const struct record *record, const struct rx *rx)
{
	u32 lifetime = min(record->out.until - record->out.at, jiffies(LONGEST_LOOP_MS) + 2);

	return rx->now + (int)(record->out.at + lifetime - (u32)rx->now) + DEAD_NONCE_TIME;
}

/* Makes lookups from a bucket go so many further, or to the dead nonces, until a time. */
STAGE int extend_hint(const struct rx *rx, u32 index, u32 further, u64 until)
{
	struct bucket *bucket = array_at(&pit_buckets, index);

	for (u32 try = 0; rx && bucket && try < 8; try++) {
		u64 old = READ_ONCE(bucket->spill), live = is_live(rx, old) ? old : 0;
		u64 new = max(until, live >> TAG_BITS) << TAG_BITS | ((live | further) & HAS_DEAD) |
			  max((u8)further, (u8)live);

		if (__sync_val_compare_and_swap(&bucket->spill, old, new) == old)
			break;
	}
	return 0;
}

/* Keeps the nonce that a record sent upstream, if any, before the record loses it. */
STAGE int add_dead_nonce(const struct rx *rx, u32 slot)
{
	const struct record *record = record_at(slot);
	u64 until;

	if (!rx || !record || !record->forwarded)
		return 0;
	until = dead_until(record, rx);
	if (!is_remembered(until - rx->now))
		return 0;
	remember_nonce(nonce_hash(record->out.name, record->out.nonce, record->selectors), until,
		       rx->now);
	return extend_hint(rx, bucket_index(&(struct key){ record->out.name }, 0), HAS_DEAD, until);
}

INLINE bool is_pending(const struct out_record *out, const struct rx *rx)
{
	return (int)(out->until - (u32)rx->now) > 0;
}

/* Finds the sender's in-record and the out-record, or another face's with the same nonce. */
STAGE int match_record(struct pit_lookup *pit, const struct rx *rx, const struct parsed *parsed,
		       u32 slot, u64 state)
{
	struct record *record = record_at(slot);

	fence();
	if (!pit || !rx || !parsed || !record ||
	    !has_name(record, slot, name_of(rx, parsed), &pit->key))
		return CONTINUE;
	if (record->selectors != (parsed->flags & SELECTORS))
		return CONTINUE;
	if (record->forwarded && record->out.nonce == nonce_of(rx, parsed) &&
	    dead_until(record, rx) > rx->now)
		pit->nonce_forwarded = true;
	if (!is_live(rx, state))
		return CONTINUE;
	if (downstream_of(record) && record->nonce == nonce_of(rx, parsed) &&
	    !(parsed->flags & IS_NACK) && !pit->is_copy) {
		/* On a group's face, a repeat cannot be told from another member's copy. */
		if (downstream_of(record) != rx->face || face_at(rx->face)->address.group)
			return LOOP;
		pit->repeated = true;
	}
	if (record->forwarded && upstream_of(record) == pit->upstream)
		pit->out = (struct slot_ref){ state, slot };
	else if (record->forwarded && is_pending(&record->out, rx))
		pit->others = min(pit->others, record->out.nack);
	if (downstream_of(record) != rx->face ||
	    (!rx->face && upstream_of(record) != pit->upstream))
		return CONTINUE;
	pit->retransmitted = true;
	if (record->forwarded && upstream_of(record) != pit->upstream)
		pit->former = (struct slot_ref){ state, slot };
	else
		pit->in = (struct slot_ref){ state, slot };
	return CONTINUE;
}

static long match_bucket(u32 step, struct search *s)
{
	return each_tagged(step, s, match_record);
}

static long claim_free(u32 step, struct search *s)
{
	u32 index = bucket_index(&s->pit->key, step);
	struct bucket *bucket = array_at(&pit_buckets, index);

	if (!bucket)
		return 1;
	if (is_long_wait(s->parsed) && long_waits_in(index, s->rx->now) >= LONG_WAITS)
		return 0;
#pragma unroll
	for (u32 way = 0; way < BUCKET_WAYS; way++) {
		u64 state = READ_ONCE(bucket->state[way]);

		if (is_live(s->rx, state) ||
		    __sync_val_compare_and_swap(&bucket->state[way], state, BUSY) != state)
			continue;
		s->pit->in = (struct slot_ref){ state, index * BUCKET_WORDS + way };
		s->result = true;
		return 1;
	}
	return 0;
}

/* Makes lookups from the key's bucket reach the sender's record for as long as it counts. */
INLINE void hint_spill(const struct pit_lookup *pit, const struct rx *rx, u64 expiry)
{
	u32 home = bucket_index(&pit->key, 0), index = pit->in.slot / BUCKET_WORDS;

	if (unlikely(index != home))
		extend_hint(rx, home,
			    index > home ? index - home : index + config.pit_buckets - home,
			    expiry + DEAD_NONCE_TIME);
}

INLINE bool pit_find(struct pit_lookup *pit, const struct rx *rx, const struct parsed *parsed)
{
	pit->key = whole_name(parsed);
	pit->in.state = pit->former.state = pit->out.state = 0;
	pit->repeated = pit->retransmitted = pit->nonce_forwarded = 0;
	pit->others = NO_REASON;
	return each_bucket(&(struct search){ pit, rx, parsed, .grace = DEAD_NONCE_TIME },
			   match_bucket);
}

INLINE bool was_forwarded(const struct pit_lookup *pit, const struct rx *rx,
			  const struct parsed *parsed)
{
	const struct bucket *home = home_of(&pit->key);

	return pit->nonce_forwarded ||
	       (home && unlikely(home->spill & HAS_DEAD) && is_live(rx, home->spill) &&
		nonce_is_dead(
			nonce_hash(parsed->hash, nonce_of(rx, parsed), parsed->flags & SELECTORS),
			rx->now));
}

/* Whether an Interest goes upstream after the one in last, which may have expired. */
INLINE bool should_forward(const struct pit_lookup *pit, const struct rx *rx,
			   const struct out_record *last, u64 expiry)
{
	u32 hold = min(FIRST_SUPPRESSION_MS << min(last->renewals, 8), MAX_SUPPRESSION_MS),
	    now = rx->now;

	if (!is_pending(last, rx))
		return true;
	if (now - last->at < max(jiffies(hold) + 1, 2))
		return false;
	return pit->retransmitted ||
	       (int)((u32)expiry - last->until) > (int)((expiry - rx->now) / AGGREGATE_SHARE);
}

INLINE void fill_record(struct record *record, const struct pit_lookup *pit, const struct rx *rx,
			const struct parsed *parsed, bool forwarded)
{
	record_request(record, rx, parsed);
	record->upstream_low = pit->upstream;
	record->upstream_high = pit->upstream >> 8;
	record->forwarded = forwarded;
}

INLINE void fill_out_record(struct record *record, const struct pit_lookup *pit,
			    const struct rx *rx, u64 expiry, u32 renewals)
{
	record->out.nonce = record->nonce;
	record->out.at = rx->now;
	record->out.until = expiry;
	record->out.renewals = min(renewals, 0xff);
	record->out.nack = 0;
	record->out.purpose = pit->purpose;
}

/* The fast path, in which the bucket knows nothing of the name and has an empty way. */
STAGE int pit_insert_first(const struct pit_lookup *pit, const struct rx *rx,
			   const struct parsed *parsed)
{
	u32 index, tag, way = BUCKET_WAYS;
	struct record *record;
	struct bucket *home;
	struct key key;
	u64 expiry;

	if (!pit || !rx || !parsed || parsed->flags & CAN_BE_PREFIX || is_long_wait(parsed))
		return false;
	key = whole_name(parsed);
	index = bucket_index(&key, 0);
	tag = tag_of(&key);
	home = array_at(&pit_buckets, index);
	if (!home || is_live(rx, READ_ONCE(home->spill)))
		return false;
#pragma unroll
	for (int i = BUCKET_WAYS - 1; i >= 0; i--) {
		u64 state = READ_ONCE(home->state[i]);

		if ((state & TAG_MASK) == tag)
			return false;
		way = state ? way : i;
	}
	record = record_at(index * BUCKET_WORDS + way);
	way = masked(way, BUCKET_WORDS - 1);
	if (way >= BUCKET_WAYS || !record ||
	    __sync_val_compare_and_swap(&home->state[way], 0, BUSY))
		return false;
	if (needs_overflow(parsed) && !fill_overflow(rx, parsed, index * BUCKET_WORDS + way)) {
		WRITE_ONCE(home->state[way], 0);
		return false;
	}
	expiry = expiry_of(rx, parsed);
	fill_record(record, pit, rx, parsed, true);
	fill_out_record(record, pit, rx, expiry, 0);
	fence();
	WRITE_ONCE(home->state[way], expiry << TAG_BITS | tag);
	return true;
}

/* Leaves of a record only its out-record, if it has one. */
STAGE int drop_in_record(u32 slot, u64 state)
{
	struct record *record = record_at(slot);

	if (!record || !state || !claim(slot, state))
		return 0;
	record->face_high = record->face_low = 0;
	release(slot, record->forwarded ? state : 0);
	return 0;
}

/*
 * Fills the sender's record, and returns when it expires, or 0 if its Interest is to go upstream
 * and so expires as given.
 */
STAGE u64 write_record(const struct pit_lookup *pit, const struct rx *rx,
		       const struct parsed *parsed, u64 expiry)
{
	struct record *record, *holder;
	bool forward = true, holds;
	u32 renewals;

	if (!pit || !rx || !parsed || !(record = record_at(pit->in.slot)))
		return 0;
	renewals = pit->renewals;
	holder = pit->out.state ? record_at(pit->out.slot) : NULL;
	holds = holder && pit->out.slot == pit->in.slot;
	if (holder) {
		forward = should_forward(pit, rx, &holder->out, expiry);
		renewals = max(renewals, holder->out.renewals + 1);
		if (forward && holder->out.nonce != nonce_of(rx, parsed))
			add_dead_nonce(rx, pit->out.slot);
		/*
		 * Not under its lock. Should the record be another's by now, that only goes up once
		 * more.
		 */
		if (forward)
			holder->forwarded = false;
		if (forward && !holds && !downstream_of(holder))
			drop_in_record(pit->out.slot, pit->out.state);
	}
	fill_record(record, pit, rx, parsed, forward || holds);
	if (forward) {
		fill_out_record(record, pit, rx, expiry, renewals);
		return 0;
	}
	/* What was sent is remembered for as long as it lives. */
	return holds ? max(expiry, rx->now + (record->out.until - (u32)rx->now)) : expiry;
}

/* Fills an overflow record if one is needed. On failure the claimed record is given back. */
INLINE bool make_room(const struct pit_lookup *pit, const struct rx *rx,
		      const struct parsed *parsed)
{
	if (!needs_overflow(parsed) || fill_overflow(rx, parsed, pit->in.slot))
		return true;
	release(pit->in.slot, pit->in.state);
	return false;
}

INLINE u32 spill_for(const struct pit_lookup *pit, const struct parsed *parsed)
{
	if (!is_long_wait(parsed))
		return config.spill;
	return pit->out.state ? MAX_SPILL : LONG_SPILL;
}

/* The sender turns to another face, and joins that one's out-record if nobody waits there. */
INLINE void leave_former(struct pit_lookup *pit)
{
	const struct record *holder = pit->out.state ? record_at(pit->out.slot) : NULL;

	drop_in_record(pit->former.slot, pit->former.state);
	if (holder && !downstream_of(holder) && !pit->in.state)
		pit->in = pit->out;
}

/* The sender no longer waits here. */
STAGE int pit_withdraw(struct pit_lookup *pit, const struct rx *rx, const struct parsed *parsed)
{
	if (!pit || !rx || !parsed)
		return 0;
	pit->upstream = 0;
	pit->is_copy = true;
	pit_find(pit, rx, parsed);
	drop_in_record(pit->former.slot, pit->former.state);
	return drop_in_record(pit->in.slot, pit->in.state);
}

/*
 * Makes the sender wait for Data from pit->upstream. Returns CONTINUE if the Interest must go
 * there.
 */
STAGE int pit_insert(struct pit_lookup *pit, const struct rx *rx, const struct parsed *parsed)
{
	u64 expiry, held_until, *word, *sent;

	if (!pit || !rx || !parsed)
		return PENDING_FULL;
	if (pit_find(pit, rx, parsed) ||
	    (!pit->repeated && !pit->is_copy && was_forwarded(pit, rx, parsed)))
		return LOOP;
	if (unlikely(pit->former.state))
		leave_former(pit);
	if (is_long_wait(parsed) && pit->in.state &&
	    !may_prolong(pit->in.slot, pit->in.state, rx->now))
		return PENDING_FULL;
	if (!pit->in.state || !claim(pit->in.slot, pit->in.state)) {
		struct search search = { pit, rx, parsed };

		/*
		 * A record that could not be claimed has just been answered, and what was sent with
		 * it.
		 */
		if (pit->in.state)
			pit->out.state = 0;
		bpf_loop(min(spill_for(pit, parsed), config.pit_buckets), claim_free, &search, 0);
		if (!search.result || !make_room(pit, rx, parsed))
			return PENDING_FULL;
		if (unlikely(pit->in.state))
			add_dead_nonce(rx, pit->in.slot);
		pit->in.state = 0;
	} else if (!make_room(pit, rx, parsed)) {
		return PENDING_FULL;
	}
	expiry = expiry_of(rx, parsed);
	held_until = write_record(pit, rx, parsed, expiry);
	hint_spill(pit, rx, held_until ?: expiry);
	if (parsed->flags & CAN_BE_PREFIX)
		expect_longer_names(expiry);
	if (!held_until) {
		release(pit->in.slot, expiry << TAG_BITS | tag_of(&pit->key));
		return CONTINUE;
	}

	/*
	 * The Data may be passing on another CPU. It looks again after taking each record, and this
	 * side looks again after adding one, each across an atomic: one of them sees the other.
	 */
	word = state_word(pit->in.slot);
	sent = state_word(pit->out.slot);
	if (!word || !sent)
		return PENDING_FULL;
	__sync_lock_test_and_set(word, held_until << TAG_BITS | tag_of(&pit->key));
	return pit->in.slot == pit->out.slot || READ_ONCE(*sent) == pit->out.state ? AGGREGATED :
										     CONTINUE;
}

/* Has Data with this Interest's name, less its last component, digested for as long as it lives. */
STAGE int expect_digest(const struct rx *rx, const struct parsed *parsed)
{
	struct key key;

	if (!rx || !parsed)
		return 0;
	key.hash = hash_less_digest(rx, parsed);
	raise_to(array_at(&pit_digests, bucket_index(&key, 0)), expiry_of(rx, parsed));
	expect_longer_names(expiry_of(rx, parsed));
	return 0;
}
