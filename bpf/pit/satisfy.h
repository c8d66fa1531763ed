/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Data and Nacks take the Interests that they answer out of the PIT. */
#pragma once

#include "insert.h"

/*
 * Marks the out-record that a Nack returns. As in NFD it is CONTINUE once every one has had its
 * Nack, and the reason is then the least severe; but multicast takes no notice of Nacks.
 */
STAGE int pit_mark_nacked(struct pit_lookup *pit, const struct rx *rx, struct parsed *parsed,
			  bool any_nonce)
{
	struct record *record;

	if (!pit || !rx || !parsed)
		return NACK;
	pit_find(pit, rx, parsed);
	record = pit->out.state ? record_at(pit->out.slot) : NULL;
	if (!record || (record->out.nonce != nonce_of(rx, parsed) && !any_nonce) ||
	    record->out.purpose == FOR_MULTICAST)
		return NACK;
	record->out.nack = parsed->nack ?: NO_REASON;
	/* Another hop's Nack may be passing on another CPU. Across an atomic, one sees the other.
	 */
	__sync_lock_test_and_set(&pit->others, 0);
	pit_find(pit, rx, parsed);
	if (!pit->others)
		return AGGREGATED;
	parsed->nack = min(parsed->nack ?: NO_REASON, pit->others) % NO_REASON;
	return CONTINUE;
}

INLINE bool satisfies(const struct pit_lookup *pit, const struct parsed *parsed,
		      const struct record *record)
{
	if (upstream_of(record) != pit->upstream && !pit->answered)
		return false;
	if (parsed->type != T_DATA)
		return record->selectors == (parsed->flags & SELECTORS);
	return pit->key.len >= parsed->name_len || record->selectors & CAN_BE_PREFIX;
}

STAGE int take_record(struct pit_lookup *pit, const struct rx *rx, const struct parsed *parsed,
		      u32 slot, u64 state)
{
	struct record *record = record_at(slot);

	fence();
	if (!pit || !rx || !parsed || !record || !satisfies(pit, parsed, record) ||
	    !claim(slot, state))
		return false;
	if (!satisfies(pit, parsed, record) ||
	    !has_name(record, slot,
		      pit->key.len > parsed->name_len ? (void *)pit->full_name :
							name_of(rx, parsed),
		      &pit->key)) {
		release(slot, state);
		return false;
	}
	pit->taken = (struct slot_ref){ state, slot };
	pit->selectors = record->selectors;
	pit->purpose = record->forwarded ? record->out.purpose : FOR_DOWNSTREAM;
	pit->answered = true;
	return true;
}

static long take_from_bucket(u32 step, struct search *s)
{
	return each_tagged(step, s, take_record);
}

/* Where a record is, unless its bucket was busy. */
INLINE bool take_from_first_way(struct pit_lookup *pit, const struct rx *rx,
				const struct parsed *parsed)
{
	const struct bucket *home = home_of(&pit->key);
	u64 state = home ? READ_ONCE(home->state[0]) : 0;

	return (state & TAG_MASK) == tag_of(&pit->key) && is_live(rx, state) &&
	       take_record(pit, rx, parsed, bucket_index(&pit->key, 0) * BUCKET_WORDS, state);
}

static long take_by_prefix(u32 index, struct search *s)
{
	if (!next_prefix(s->rx, s->parsed, s->cursor, &s->pit->key))
		return 1;
	return each_bucket(&(struct search){ s->pit, s->rx, s->parsed }, take_from_bucket) &&
	       (s->result = true);
}

INLINE bool digest_is_awaited(const struct rx *rx, const struct parsed *parsed)
{
	struct key key = whole_name(parsed);
	u64 *until = array_at(&pit_digests, bucket_index(&key, 0));

	return until && *until > rx->now && parsed->name_len <= MAX_ROUTED_NAME - 2 - DIGEST_SIZE;
}

/* Makes the key the Data's name with its implicit digest. */
STAGE int key_by_digest(struct pit_lookup *pit, const struct rx *rx, const struct parsed *parsed)
{
	u8 *digest;

	if (!pit || !rx || !parsed)
		return 0;
	if (!pit->digested) {
		pit->digested = true;
		sha256(&pit->sha, &rx->frame, parsed->body, parsed->body_len);
		copy_blocks(pit->full_name, name_of(rx, parsed)->bytes, parsed->name_len,
			    MAX_ROUTED_NAME);
		digest = pit->full_name + masked(parsed->name_len, MAX_ROUTED_NAME - 1);
		copy_words(digest + tlv_put(digest, T_IMPLICIT_DIGEST, DIGEST_SIZE), pit->sha.hash,
			   DIGEST_SIZE);
	}
	pit->key.len = parsed->name_len + 2 + DIGEST_SIZE;
	pit->key.hash = long_name_hash(pit->full_name, pit->key.len);
	return 0;
}

/* Starts the search for a packet that came by a face. */
INLINE void pit_answer_from(struct pit_lookup *pit, u32 face)
{
	pit->upstream = face;
	pit->answered = pit->digested = pit->stored_prefix = 0;
}

/*
 * Claims one record that the Data satisfies, as pit->taken, and leaves its name in
 * pit->key. Only a face that was asked can answer. Prefixes are tried only while
 * one may be pending.
 */
STAGE int pit_take(struct pit_lookup *pit, const struct rx *rx, const struct parsed *parsed,
		   struct cursor *cursor)
{
	struct search search = { pit, rx, parsed, cursor };

	if (!pit || !rx || !parsed || !cursor)
		return false;
	pit->key = whole_name(parsed);
	if (take_from_first_way(pit, rx, parsed) || each_bucket(&search, take_from_bucket))
		return true;
	if (!longer_names_expected(rx) || parsed->type != T_DATA)
		return false;
	if (name_flaw(rx, parsed, cursor) == MALFORMED)
		return false;
	enter_name(parsed, cursor);
	bpf_loop(MAX_ROUTED_NAME / 2, take_by_prefix, &search, 0);
	if (search.result || !digest_is_awaited(rx, parsed))
		return search.result;
	key_by_digest(pit, rx, parsed);
	return each_bucket(&search, take_from_bucket);
}

/*
 * As in NFD, the nonce of a satisfied Interest is forgotten, since a store will end its loop:
 * unless it must be fresh, and the Data soon is not.
 */
INLINE void pit_erase(struct slot_ref slot_ref, u32 selectors, const struct rx *rx,
		      const struct parsed *answer)
{
	if (unlikely(answer->type != T_DATA ||
		     (selectors & MUST_BE_FRESH && answer->period < DEAD_NONCE_MS)))
		add_dead_nonce(rx, slot_ref.slot);
	release(slot_ref.slot, 0);
}

/*
 * As in NFD a face gets a Data once, however many of its Interests that answers; but each token
 * needs its own.
 */
INLINE bool first_for_face(const struct pit_lookup *pit, const struct target *to, bool more)
{
	struct face *face = face_at(to->face);

	if (to->token_len || !face_exists(to->face))
		return true;
	if (face->served == pit->delivery)
		return false;
	if (more)
		face->served = pit->delivery;
	return true;
}

/* Starts a delivery, with a number that no other CPU uses. Only TC ingress delivers to several. */
INLINE void begin_delivery(struct pit_lookup *pit)
{
	pit->delivery = (pit->delivery ?: bpf_get_smp_processor_id()) + (1 << 16);
}

INLINE void pit_put_back(struct slot_ref slot_ref)
{
	release(slot_ref.slot, slot_ref.state);
}

/* Whether there is a record to take. */
INLINE bool pit_peek(struct pit_lookup *pit, const struct rx *rx, const struct parsed *parsed,
		     struct cursor *cursor)
{
	struct key key = whole_name(parsed);

	if (!(may_hold(rx, &key) || longer_names_expected(rx)) ||
	    !pit_take(pit, rx, parsed, cursor))
		return false;
	pit_put_back(pit->taken);
	return true;
}
