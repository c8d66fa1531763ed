/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Interests wait in the pending table, and Data and Nacks take them out. */
#pragma once

#include "pending_table.h"

/* Interests. */

/* Rounded up twice: for the division, and for the part of this jiffy that is gone. */
INLINE u64 expiry_of(const struct rx *rx, const struct parsed *parsed)
{
	return rx->now + jiffies(min(parsed->period, MAX_LIFETIME)) + 2;
}

/* Has Data looked up by its prefixes too, for as long as a CanBePrefix Interest lives. */
STAGE int expect_longer_names(u64 expiry)
{
	u64 *until = array_at(&knobs, KNOB_PREFIX_UNTIL);

	for (u32 try = 0; until && try < 8; try++) {
		u64 old = READ_ONCE(*until);

		if (old >= expiry || __sync_val_compare_and_swap(until, old, expiry) == old)
			break;
	}
	return 0;
}

INLINE bool longer_names_expected(const struct rx *rx)
{
	return unlikely(knob(KNOB_PREFIX_UNTIL) > rx->now);
}

/* Finds the places that struct pending names, but for the one taken. */
STAGE int meet_record(struct pending *pending, const struct rx *rx, const struct parsed *parsed,
		      u32 slot, u64 state)
{
	struct record *record = record_at(slot);

	fence();
	if (!pending || !rx || !parsed || !record ||
	    !has_name(record, name_of(rx, parsed), pending->key.len))
		return CONTINUE;
	if (record->from.nonce == nonce_of(rx, parsed)) {
		pending->twin = (struct place){ state, slot };
		return LOOP;
	}
	if (record->selectors != (parsed->flags & SELECTORS))
		return CONTINUE;
	if (record->from.face == rx->face)
		pending->own = (struct place){ state, slot };
	else if (record->forwarded && record->upstream == pending->upstream)
		pending->sent = (struct place){ state, slot };
	return CONTINUE;
}

static long meet_bucket(u32 step, struct search *s)
{
	return each_tagged(step, s, meet_record);
}

static long claim_free(u32 step, struct search *s)
{
	u32 index = bucket_index(&s->pending->key, step);
	struct bucket *bucket = array_at(&pending_buckets, index);

	if (!bucket)
		return 1;
#pragma unroll
	for (u32 way = 0; way < BUCKET_WAYS; way++) {
		u64 state = READ_ONCE(bucket->state[way]);

		if (is_live(s->rx, state) ||
		    __sync_val_compare_and_swap(&bucket->state[way], state, BUSY) != state)
			continue;
		s->pending->own.slot = index * BUCKET_WORDS + way;
		s->result = true;
		return 1;
	}
	return 0;
}

/* Makes lookups from the key's bucket reach the sender's record until it expires. */
STAGE int note_spill(const struct pending *pending, const struct rx *rx, u64 expiry)
{
	u32 home, index, step;
	struct bucket *bucket;

	if (!pending || !rx)
		return 0;
	home = bucket_index(&pending->key, 0);
	index = pending->own.slot / BUCKET_WORDS;
	step = index >= home ? index - home : index + config.pending_buckets - home;
	bucket = array_at(&pending_buckets, home);
	if (!bucket || !step)
		return 0;
	for (u32 try = 0; try < 8; try++) {
		u64 old = READ_ONCE(bucket->spill), live = is_live(rx, old) ? old : 0;
		u64 new = max(expiry, live >> TAG_BITS) << TAG_BITS | max(step, live & TAG_MASK);

		if (__sync_val_compare_and_swap(&bucket->spill, old, new) == old)
			break;
	}
	return 0;
}

STAGE int write_record(const struct pending *pending, const struct rx *rx,
		       const struct parsed *parsed, u64 expiry, bool forwarded)
{
	struct record *record = pending ? record_at(pending->own.slot) : NULL;

	if (!rx || !parsed || !record)
		return 0;
	requester(&record->from, rx, parsed);
	record->from.nonce = nonce_of(rx, parsed);
	record->name_len = parsed->name_len;
	record->upstream = pending->upstream;
	record->selectors = parsed->flags & SELECTORS;
	record->forwarded = forwarded;
	name_copy(&record->name, name_of(rx, parsed), parsed->name_len);
	if (parsed->flags & CAN_BE_PREFIX)
		expect_longer_names(expiry);
	return 0;
}

/*
 * Makes the sender wait for Data from pending->upstream. Returns CONTINUE if the Interest must go
 * there: it is the first for its name, or its face asks again.
 */
STAGE int pending_add(struct pending *pending, const struct rx *rx, const struct parsed *parsed)
{
	struct search search = { pending, rx, parsed };
	u64 expiry, *word, *sent;
	bool forward;

	if (!pending || !rx || !parsed)
		return PENDING_FULL;
	pending->key = whole_name(parsed);
	pending->own.state = pending->sent.state = 0;
	if (each_bucket(&search, meet_bucket))
		return LOOP;
	forward = pending->own.state || !pending->sent.state;
	if (!pending->own.state || !claim(pending->own.slot, pending->own.state)) {
		bpf_loop(min(MAX_SPILL, config.pending_buckets), claim_free, &search, 0);
		if (!search.result)
			return PENDING_FULL;
	}
	expiry = expiry_of(rx, parsed);
	write_record(pending, rx, parsed, expiry, forward);
	note_spill(pending, rx, expiry);
	if (forward) {
		release(pending->own.slot, expiry << TAG_BITS | tag_of(&pending->key));
		return CONTINUE;
	}

	/*
	 * The Data may be passing on another CPU. It looks again after taking each record, and this
	 * side looks again after adding one, each across an atomic: one of them sees the other.
	 */
	word = state_word(pending->own.slot);
	sent = state_word(pending->sent.slot);
	if (!word || !sent)
		return PENDING_FULL;
	__sync_lock_test_and_set(word, expiry << TAG_BITS | tag_of(&pending->key));
	return READ_ONCE(*sent) == pending->sent.state ? AGGREGATED : CONTINUE;
}

INLINE u32 pending_twin_face(const struct pending *pending)
{
	struct record *record = record_at(pending->twin.slot);

	return record ? record->from.face : 0;
}

/* Data and Nacks. */

/* Whether a Nack returns an Interest that went to its face. */
STAGE int pending_has_twin(struct pending *pending, const struct rx *rx,
			   const struct parsed *parsed)
{
	struct search search = { pending, rx, parsed };
	struct record *record;

	if (!pending || !rx || !parsed)
		return false;
	pending->key = whole_name(parsed);
	if (!each_bucket(&search, meet_bucket))
		return false;
	record = record_at(pending->twin.slot);
	return record && record->upstream == pending->upstream;
}

INLINE bool satisfies(const struct pending *pending, const struct parsed *parsed,
		      const struct record *record)
{
	if (record->upstream != pending->upstream)
		return false;
	if (parsed->type != T_DATA)
		return record->selectors == (parsed->flags & SELECTORS);
	return pending->key.len == parsed->name_len || record->selectors & CAN_BE_PREFIX;
}

STAGE int take_record(struct pending *pending, const struct rx *rx, const struct parsed *parsed,
		      u32 slot, u64 state)
{
	struct record *record = record_at(slot);

	fence();
	if (!pending || !rx || !parsed || !record || !satisfies(pending, parsed, record) ||
	    !claim(slot, state))
		return false;
	if (!satisfies(pending, parsed, record) ||
	    !has_name(record, name_of(rx, parsed), pending->key.len)) {
		release(slot, state);
		return false;
	}
	pending->taken = (struct place){ state, slot };
	return true;
}

static long take_from_bucket(u32 step, struct search *s)
{
	return each_tagged(step, s, take_record);
}

static long take_by_prefix(u32 index, struct search *s)
{
	if (!next_prefix(s->rx, s->parsed, s->cursor, &s->pending->key))
		return 1;
	return each_bucket(&(struct search){ s->pending, s->rx, s->parsed }, take_from_bucket) &&
	       (s->result = true);
}

/*
 * Claims one record that the Data satisfies, as pending->taken, and leaves its name in
 * pending->key. Only the face that an Interest went to can answer it. Prefixes are tried only while
 * one may be pending.
 */
STAGE int pending_take(struct pending *pending, const struct rx *rx, const struct parsed *parsed,
		       struct cursor *cursor)
{
	struct search search = { pending, rx, parsed, cursor };

	if (!pending || !rx || !parsed || !cursor)
		return false;
	pending->key = whole_name(parsed);
	if (each_bucket(&search, take_from_bucket))
		return true;
	if (!longer_names_expected(rx) || parsed->type != T_DATA)
		return false;
	if (name_flaw(rx, parsed, cursor) == MALFORMED)
		return false;
	enter_name(parsed, cursor);
	bpf_loop(MAX_NAME / 2, take_by_prefix, &search, 0);
	return search.result;
}

/* Addresses the Data to the face that a claimed record waits on. */
INLINE void pending_address(struct target *to, struct place place)
{
	struct record *record = record_at(place.slot);

	if (record)
		copy_words(to, &record->from, sizeof(*to));
}

INLINE void pending_remove(struct place place)
{
	release(place.slot, 0);
}

INLINE void pending_put_back(struct place place)
{
	release(place.slot, place.state);
}

/* Whether there is a record to take. */
INLINE bool pending_peek(struct pending *pending, const struct rx *rx, const struct parsed *parsed,
			 struct cursor *cursor)
{
	if (!pending_take(pending, rx, parsed, cursor))
		return false;
	pending_put_back(pending->taken);
	return true;
}
