/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Interests wait in the pending table, and Data and Nacks take them out. */
#pragma once

#include "pending_table.h"

/* Interests. */

INLINE u32 nonce_of(struct packet *p)
{
	return WORD(u32, byte_at(p, p->is.nonce));
}

/* Finds a twin, which has the same nonce; the sender's own record, and one whose Interest is
 * already upstream. */
STAGE int meet_record(struct packet *p, u32 slot, u64 state)
{
	struct record *record = record_at(slot);

	fence();
	if (!p || !record || !has_key(p, record))
		return CONTINUE;
	if (record->from.nonce == nonce_of(p)) {
		p->twin = (struct place){ state, slot };
		return LOOP;
	}
	if (record->selectors != (p->is.flags & SELECTORS))
		return CONTINUE;
	if (record->from.face == p->is.face)
		p->own = (struct place){ state, slot };
	else if (record->forwarded && record->upstream == p->to.face)
		p->sent = (struct place){ state, slot };
	return CONTINUE;
}

static long meet_bucket(u32 step, struct loop *loop)
{
	return each_tagged(step, loop, meet_record);
}

static long claim_free(u32 step, struct loop *loop)
{
	struct packet *p = loop->p;
	u32 index = bucket_index(p, step);
	struct bucket *bucket = array_at(&pending_buckets, index);

	if (!bucket)
		return 1;
#pragma unroll
	for (u32 way = 0; way < BUCKET_WAYS; way++) {
		u64 state = READ_ONCE(bucket->state[way]);

		if (is_live(p, state) ||
		    __sync_val_compare_and_swap(&bucket->state[way], state, BUSY) != state)
			continue;
		p->own.slot = index * 8 + way;
		loop->result = true;
		return 1;
	}
	return 0;
}

/* Makes lookups from the key's bucket reach a record until it expires. */
STAGE int note_spill(struct packet *p, u32 slot, u64 expiry)
{
	u32 home = p ? bucket_index(p, 0) : 0, index = slot / 8;
	u32 step = index >= home ? index - home : index + config.pending_buckets - home;
	struct bucket *bucket = array_at(&pending_buckets, home);

	if (!p || !bucket || !step)
		return 0;
	for (u32 try = 0; try < 8; try++) {
		u64 old = READ_ONCE(bucket->spill), live = is_live(p, old) ? old : 0;
		u64 new = max(expiry, live >> TAG_BITS) << TAG_BITS | max(step, live & TAG_MASK);

		if (__sync_val_compare_and_swap(&bucket->spill, old, new) == old)
			break;
	}
	return 0;
}

INLINE void requester(struct packet *p, struct target *to)
{
	token_copy(to->token.bytes, byte_at(p, p->is.token), p->is.token_len);
	to->token.len = p->is.token_len;
	to->face = p->is.face;
}

STAGE int write_record(struct packet *p, u64 expiry, bool forwarded)
{
	struct record *record = p ? record_at(p->own.slot) : NULL;
	u64 *prefix_until = array_at(&knobs, KNOB_PREFIX_UNTIL);

	if (!record || !prefix_until)
		return 0;
	requester(p, &record->from);
	record->from.nonce = nonce_of(p);
	record->name_len = p->is.name_len;
	record->upstream = p->to.face;
	record->selectors = p->is.flags & SELECTORS;
	record->forwarded = forwarded;
	name_copy(&record->name, name_of(p), p->is.name_len);
	if (p->is.flags & CAN_BE_PREFIX && READ_ONCE(*prefix_until) < expiry)
		WRITE_ONCE(*prefix_until, p->now + jiffies(MAX_LIFETIME) + 2);
	return 0;
}

/*
 * Makes the sender wait for Data from p->to.face. Returns CONTINUE if the Interest must go there:
 * it is the first for its name, or its face asks again.
 */
STAGE int pending_add(struct packet *p)
{
	struct loop loop = { .p = p };
	u64 expiry, *word, *sent;
	bool forward;

	if (!p)
		return PENDING_FULL;
	p->key = (struct key){ p->hash, p->is.name_len };
	p->own.state = p->sent.state = 0;
	if (each_bucket(p, meet_bucket))
		return LOOP;
	forward = p->own.state || !p->sent.state;
	if (!p->own.state || !claim(p->own.slot, p->own.state)) {
		bpf_loop(min(MAX_SPILL, config.pending_buckets), claim_free, &loop, 0);
		if (!loop.result)
			return PENDING_FULL;
	}
	/* Rounded up twice: for the division, and for the part of this jiffy that is gone. */
	expiry = p->now + jiffies(min(p->period, MAX_LIFETIME)) + 2;
	write_record(p, expiry, forward);
	note_spill(p, p->own.slot, expiry);
	if (forward) {
		release(p->own.slot, expiry << TAG_BITS | tag_of(p));
		return CONTINUE;
	}

	/*
	 * The Data may be passing on another CPU. It looks again after taking each record, and this
	 * side looks again after adding one, each across an atomic: one of them sees the other.
	 */
	word = state_word(p->own.slot);
	sent = state_word(p->sent.slot);
	if (!word || !sent)
		return PENDING_FULL;
	__sync_lock_test_and_set(word, expiry << TAG_BITS | tag_of(p));
	return READ_ONCE(*sent) == p->sent.state ? AGGREGATED : CONTINUE;
}

INLINE u32 pending_twin_face(struct packet *p)
{
	struct record *record = record_at(p->twin.slot);

	return record ? record->from.face : 0;
}

/* Data and Nacks. */

/* Whether a Nack returns an Interest that went to its face. */
STAGE int pending_has_twin(struct packet *p)
{
	struct record *record;

	if (!p)
		return false;
	p->key = (struct key){ p->hash, p->is.name_len };
	if (!each_bucket(p, meet_bucket))
		return false;
	record = record_at(p->twin.slot);
	return record && record->upstream == p->upstream;
}

INLINE bool satisfies(struct packet *p, const struct record *record)
{
	if (record->upstream != p->upstream)
		return false;
	if (p->is.type != T_DATA)
		return record->selectors == (p->is.flags & SELECTORS);
	return p->key.len == p->is.name_len || record->selectors & CAN_BE_PREFIX;
}

STAGE int take_record(struct packet *p, u32 slot, u64 state)
{
	struct record *record = record_at(slot);

	fence();
	if (!p || !record || !satisfies(p, record) || !claim(slot, state))
		return false;
	if (!satisfies(p, record) || !has_key(p, record)) {
		release(slot, state);
		return false;
	}
	p->taken = (struct place){ state, slot };
	return true;
}

static long take_from_bucket(u32 step, struct loop *loop)
{
	return each_tagged(step, loop, take_record);
}

static long take_by_prefix(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct tlv t;

	if (!tlv_next(p, &t) || !tlv_more(p))
		return 1;
	p->key.len = p->at - p->is.name;
	p->key.hash = name_hash(name_of(p), p->key.len);
	loop->result = each_bucket(p, take_from_bucket);
	return loop->result ? 1 : 0;
}

/*
 * Claims one record that the Data satisfies, as p->taken, and leaves its name in p->key. Only the
 * face that an Interest went to can answer it. Prefixes are tried only while one may be pending.
 */
STAGE int pending_take(struct packet *p)
{
	struct loop loop = { .p = p };
	enum reason flaw;

	if (!p)
		return false;
	p->key = (struct key){ p->hash, p->is.name_len };
	if (each_bucket(p, take_from_bucket))
		return true;
	if (likely(knob(KNOB_PREFIX_UNTIL) <= p->now) || p->is.type != T_DATA)
		return false;
	flaw = name_check(p);
	if (flaw == MALFORMED)
		return false;
	if (flaw)
		p->is.flags |= UNSTORABLE;
	name_enter(p);
	bpf_loop(MAX_NAME / 2, take_by_prefix, &loop, 0);
	return loop.result;
}

/* Addresses the Data to the face that a claimed record waits on. */
INLINE void pending_address(struct packet *p, struct place place)
{
	struct record *record = record_at(place.slot);

	if (record)
		copy_words(&p->to, &record->from, sizeof(p->to));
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
INLINE bool pending_peek(struct packet *p)
{
	if (!pending_take(p))
		return false;
	pending_put_back(p->taken);
	return true;
}
