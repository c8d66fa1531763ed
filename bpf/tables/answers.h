/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Data and Nacks take the Interests that they answer out of the pending table. */
#pragma once

#include "pending.h"

/* Whether a Nack returns the last Interest that went to its face. */
STAGE int pending_was_sent(struct pending *pending, const struct rx *rx,
			   const struct parsed *parsed)
{
	struct record *record;

	if (!pending || !rx || !parsed)
		return false;
	meet(pending, rx, parsed);
	record = pending->sent.state ? record_at(pending->sent.slot) : NULL;
	return record && record->sent.nonce == nonce_of(rx, parsed);
}

INLINE bool satisfies(const struct pending *pending, const struct parsed *parsed,
		      const struct record *record)
{
	if (upstream_of(record) != pending->upstream)
		return false;
	if (parsed->type != T_DATA)
		return record->selectors == (parsed->flags & SELECTORS);
	return pending->key.len >= parsed->name_len || record->selectors & CAN_BE_PREFIX;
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
	    !has_name(record, slot,
		      pending->key.len > parsed->name_len ? &pending->full_name :
							    name_of(rx, parsed),
		      pending->key.len)) {
		release(slot, state);
		return false;
	}
	pending->taken = (struct place){ state, slot };
	pending->selectors = record->selectors;
	return true;
}

static long take_from_bucket(u32 step, struct search *s)
{
	return each_tagged(step, s, take_record);
}

/* Where a record is, unless its bucket was busy. */
INLINE bool take_from_first_way(struct pending *pending, const struct rx *rx,
				const struct parsed *parsed)
{
	const struct bucket *home = home_of(&pending->key);
	u64 state = home ? READ_ONCE(home->state[0]) : 0;

	return (state & TAG_MASK) == tag_of(&pending->key) && is_live(rx, state) &&
	       take_record(pending, rx, parsed, bucket_index(&pending->key, 0) * BUCKET_WORDS,
			   state);
}

static long take_by_prefix(u32 index, struct search *s)
{
	if (!next_prefix(s->rx, s->parsed, s->cursor, &s->pending->key))
		return 1;
	return each_bucket(&(struct search){ s->pending, s->rx, s->parsed }, take_from_bucket) &&
	       (s->result = true);
}

INLINE bool digest_is_awaited(const struct rx *rx, const struct parsed *parsed)
{
	struct key key = whole_name(parsed);
	u64 *until = array_at(&pending_digests, bucket_index(&key, 0));

	return until && *until > rx->now && parsed->name_len <= MAX_NAME - 2 - DIGEST_SIZE;
}

/* Makes the key the Data's name with its implicit digest. */
STAGE int key_by_digest(struct pending *pending, const struct rx *rx, const struct parsed *parsed)
{
	u8 *digest;

	if (!pending || !rx || !parsed)
		return 0;
	if (!pending->digested) {
		pending->digested = true;
		sha256(&pending->sha, &rx->frame, parsed->body, parsed->body_len);
		name_copy(&pending->full_name, name_of(rx, parsed), parsed->name_len);
		digest = pending->full_name.bytes + masked(parsed->name_len, MAX_NAME - 1);
		copy_words(digest + tlv_put(digest, T_IMPLICIT_DIGEST, DIGEST_SIZE),
			   pending->sha.hash, DIGEST_SIZE);
	}
	pending->key.len = parsed->name_len + 2 + DIGEST_SIZE;
	pending->key.hash = name_hash(&pending->full_name, pending->key.len);
	return 0;
}

/* Starts the search for a packet that came by a face. */
INLINE void pending_answer_from(struct pending *pending, u32 face)
{
	pending->upstream = face;
	pending->digested = pending->stored_prefix = 0;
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
	if (take_from_first_way(pending, rx, parsed) || each_bucket(&search, take_from_bucket))
		return true;
	if (!longer_names_expected(rx) || parsed->type != T_DATA)
		return false;
	if (name_flaw(rx, parsed, cursor) == MALFORMED)
		return false;
	enter_name(parsed, cursor);
	bpf_loop(MAX_NAME / 2, take_by_prefix, &search, 0);
	if (search.result || !digest_is_awaited(rx, parsed))
		return search.result;
	key_by_digest(pending, rx, parsed);
	return each_bucket(&search, take_from_bucket);
}

/*
 * As in NFD, the nonce of a satisfied Interest is forgotten, since a store will end its loop:
 * unless it must be fresh, and the Data soon is not.
 */
INLINE void pending_remove(struct place place, u32 selectors, const struct rx *rx,
			   const struct parsed *answer)
{
	if (unlikely(answer->type != T_DATA ||
		     (selectors & MUST_BE_FRESH && answer->period < DEAD_NONCE_MS)))
		bury_nonce(rx, place.slot);
	release(place.slot, 0);
}

/*
 * As in NFD a face gets a Data once, however many of its Interests that answers; but each token
 * needs its own.
 */
INLINE bool first_for_face(const struct pending *pending, const struct target *to, bool more)
{
	struct face *face = face_at(to->face);

	if (to->token_len || !face_exists(to->face))
		return true;
	if (face->served == pending->delivery)
		return false;
	if (more)
		face->served = pending->delivery;
	return true;
}

/* Starts a delivery, with a number that no other CPU uses. Only TC ingress delivers to several. */
INLINE void begin_delivery(struct pending *pending)
{
	pending->delivery = (pending->delivery ?: bpf_get_smp_processor_id()) + (1 << 16);
}

INLINE void pending_put_back(struct place place)
{
	release(place.slot, place.state);
}

/* Whether there is a record to take. */
INLINE bool pending_peek(struct pending *pending, const struct rx *rx, const struct parsed *parsed,
			 struct cursor *cursor)
{
	struct key key = whole_name(parsed);

	if (!(may_hold(rx, &key) || longer_names_expected(rx)) ||
	    !pending_take(pending, rx, parsed, cursor))
		return false;
	pending_put_back(pending->taken);
	return true;
}
