/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What the NDN bytes of a frame say. */
#pragma once

#include "../wire/checksum.h"
#include "rx.h"

#define DEFAULT_LIFETIME 4000
#define CONTENT_KEY	 2
#define UNTOLD_PERIOD	 (~0ULL) /* of a Data whose first fragment ends before its MetaInfo does */

enum {
	CAN_BE_PREFIX = 1 << 0,
	MUST_BE_FRESH = 1 << 1,
	WITH_PARAMETERS = 1 << 2,
	SELECTORS = CAN_BE_PREFIX | MUST_BE_FRESH | WITH_PARAMETERS,
	/* Link-layer fields, of a packet that came or of one to send. */
	IS_NACK = 1 << 3,
	NO_CACHE = 1 << 4,
	MARKED = 1 << 5,
	WITH_ULC = 1 << 6, /* or, of one that came, a field that would follow ULC */
	NUMBERED = 1 << 7, /* it has a TxSequence */
	WITH_ACK = 1 << 8,
	FRAGMENTED = 1 << 9,
	NON_DISCOVERY = 1 << 10,
	ANNOUNCES = 1 << 11,
	NEXT_HOP_CHOSEN = 1 << 12,
	RELIABLE = NUMBERED | WITH_ACK,
	IS_KEY = 1 << 13, /* by its ContentType */
};

/* Positions are offsets in the frame, and 0 for a field that is not there. */
struct parsed {
	u64 hash;   /* of the whole name */
	u64 period; /* InterestLifetime or FreshnessPeriod, in ms */
	u32 flags;
	u32 type;
	u32 body, body_len; /* the Interest or Data */
	u32 name, name_len; /* the value of the Name */
	u32 token, token_len;
	u32 nonce, nonce_offset; /* where one belongs */
	u32 hop_limit;
	u32 sum; /* the body's share of a UDP checksum, or 0 if not worked out */
	/* The fast-path Interest has none of the rest. */
	u64 sequence, frag_index, frag_count;
	u32 meta, meta_len;
	u32 hint, hint_len;
	u32 parameters; /* where that element starts */
	u32 tx_sequence;
	u32 acks, acks_len;  /* the fields, whole */
	u32 ulc, nack, mark; /* values, not positions */
	struct part_sums parts __attribute__((
		aligned(8))); /* worked out with the sum, for a body that has several */
};

#define FAST_PATH_PART offsetof(struct parsed, sequence)

INLINE const struct name *name_of(const struct rx *rx, const struct parsed *parsed)
{
	return (void *)byte_at(&rx->frame, parsed->name);
}

INLINE struct key whole_name(const struct parsed *parsed)
{
	return (struct key){ parsed->hash, parsed->name_len };
}

INLINE enum reason name_flaw(const struct rx *rx, const struct parsed *parsed,
			     struct cursor *cursor)
{
	return name_check(&rx->frame, cursor, parsed->name, parsed->name_len);
}

INLINE void enter_name(const struct parsed *parsed, struct cursor *cursor)
{
	tlv_enter(cursor, &(struct tlv){ .value = parsed->name, .len = parsed->name_len });
}

/* Gives the name's proper prefixes in turn, shortest first. */
INLINE bool next_prefix(const struct rx *rx, const struct parsed *parsed, struct cursor *cursor,
			struct key *key)
{
	struct tlv t;

	if (!tlv_next(&rx->frame, cursor, &t) || !tlv_more(cursor))
		return false;
	key->len = cursor->at - parsed->name;
	key->hash = long_name_hash(name_of(rx, parsed), key->len);
	return true;
}

/* The hash of an Interest's name less its implicit digest, if it seems to end in one. */
INLINE u64 hash_less_digest(const struct rx *rx, const struct parsed *parsed)
{
	u32 len = parsed->name_len - 2 - DIGEST_SIZE;

	if (len > MAX_ROUTED_NAME ||
	    be16_at(&rx->frame, parsed->name + len) != (T_IMPLICIT_DIGEST << 8 | DIGEST_SIZE))
		return parsed->hash;
	return long_name_hash(name_of(rx, parsed), len);
}

/* The bytes of an Interest between its name and any parameters: all that two for one name differ
 * in. */
INLINE u32 fields_len(const struct parsed *parsed)
{
	return (parsed->parameters ?: parsed->body + parsed->body_len) - parsed->name -
	       parsed->name_len;
}

INLINE u32 nonce_of(const struct rx *rx, const struct parsed *parsed)
{
	return WORD(u32, byte_at(&rx->frame, parsed->nonce));
}

/* The size of so many equal parts of a body, the last aside. It is even, so that their sums add. */
INLINE u32 part_size(u32 len, u32 parts)
{
	return ((len + parts - 1) / parts + 1) & ~1;
}

INLINE u32 parts_in(u32 len)
{
	return (len + PART - 1) / PART;
}

STAGE u32 sum_parts(const struct rx *rx, struct parsed *parsed)
{
	u32 size, sum = 0;

	if (!rx || !parsed)
		return 0;
	size = part_size(parsed->body_len, parts_in(parsed->body_len));
	for (u32 i = 0; i < sizeof(parsed->parts) / 2 && i * size < parsed->body_len; i++)
		sum += parsed->parts.of[i] = frame_sum(&rx->frame, parsed->body + i * size,
						       min(size, parsed->body_len - i * size));
	return fold(sum);
}

/* A body is summed once: to check it, to store it, and for every UDP face that it goes to. */
INLINE u32 body_sum(const struct rx *rx, struct parsed *parsed)
{
	if (!parsed->sum)
		parsed->sum = likely(parsed->body_len - PART - 1 >= MAX_PACKET - PART) ?
				      frame_sum(&rx->frame, parsed->body, parsed->body_len) :
				      sum_parts(rx, parsed);
	return parsed->sum;
}
