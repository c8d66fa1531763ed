/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Type-length-value elements, as NDN packet format 0.3 and NDNLPv2 have them. */
#pragma once

#include "../core/frame.h"

enum {
	T_IMPLICIT_DIGEST = 1,
	T_PARAMETERS_DIGEST = 2,
	T_INTEREST = 5,
	T_DATA = 6,
	T_NAME = 7,
	T_NONCE = 10,
	T_LIFETIME = 12,
	T_MUST_BE_FRESH = 18,
	T_META_INFO = 20,
	T_CONTENT = 21,
	T_SIGNATURE_INFO = 22,
	T_SIGNATURE_VALUE = 23,
	T_CONTENT_TYPE = 24,
	T_FRESHNESS = 25,
	T_FINAL_BLOCK = 26,
	T_FORWARDING_HINT = 30,
	T_DELEGATION = 31,
	T_CAN_BE_PREFIX = 33,
	T_HOP_LIMIT = 34,
	T_PARAMETERS = 36,
	T_INTEREST_SIGNATURE_INFO = 44,
	T_INTEREST_SIGNATURE_VALUE = 46,
	T_FRAGMENT = 80,
	T_SEQUENCE = 81,
	T_FRAG_INDEX = 82,
	T_FRAG_COUNT = 83,
	T_PIT_TOKEN = 98,
	T_LP_PACKET = 100,
	T_NACK = 800,
	T_NACK_REASON = 801,
	T_NEXT_HOP = 816,
	T_CACHE_POLICY = 820,
	T_CACHE_POLICY_TYPE = 821,
	T_CONGESTION_MARK = 832,
	T_ACK = 836,
	T_TX_SEQUENCE = 840,
	T_NON_DISCOVERY = 844,
	T_PREFIX_ANNOUNCEMENT = 848,
};

#define NO_CACHE_POLICY 1

#define DIGEST_SIZE    32
#define APP_META_FIRST 128
#define APP_META_LAST  252

/* First bytes that announce a number of 2 and of 4 bytes. */
#define TLV_U16 253
#define TLV_U32 254

struct tlv {
	u32 type;
	u32 value; /* offset in the frame */
	u32 len;
};

/*
 * A reader's position, and the rank of its last field. The verifier does not track values in maps,
 * so with a cursor there every turn of a loop looks alike to it and its search stays linear.
 */
struct cursor {
	u32 at, end, last;
};

/* Returns type << 32 | length << 16 | header size, or 0 for an encoding that is not minimal. */
STAGE u64 tlv_wide(const struct frame *frame, u32 at)
{
	u32 size = 1, len;
	u64 type;

	if (!frame)
		return 0;
	type = *byte_at(frame, at);
	if (type == TLV_U16) {
		type = be16_at(frame, at + 1);
		size = 3;
		if (type < TLV_U16)
			return 0;
	} else if (type >= TLV_U32) {
		u32 wide = bpf_ntohl(WORD(u32, byte_at(frame, at + 1)));

		if (type != TLV_U32 || wide <= 0xffff)
			return 0;
		type = wide;
		size = 5;
	}
	len = *byte_at(frame, at + size++);
	if (len >= TLV_U16) {
		/* No packet is long enough for a wider length. */
		if (len != TLV_U16)
			return 0;
		len = be16_at(frame, at + size);
		size += 2;
		if (len < TLV_U16)
			return 0;
	}
	return type << 32 | len << 16 | size;
}

/* Reads the element at an offset, and says whether it is legal and ends by end. */
INLINE bool tlv_read(const struct frame *frame, u32 at, u32 end, struct tlv *t)
{
	const u8 *b = byte_at(frame, at);

	t->type = b[0];
	t->len = b[1];
	t->value = at + 2;
	if (unlikely(t->type >= TLV_U16 || t->len >= TLV_U16)) {
		u64 wide = tlv_wide(frame, at);

		t->type = wide >> 32;
		t->len = (u16)(wide >> 16);
		t->value = at + (u16)wide;
	}
	return t->type && t->value + t->len <= end;
}

INLINE bool tlv_more(const struct cursor *cursor)
{
	return READ_ONCE(cursor->at) < READ_ONCE(cursor->end);
}

INLINE bool tlv_next(const struct frame *frame, struct cursor *cursor, struct tlv *t)
{
	if (!tlv_read(frame, READ_ONCE(cursor->at), READ_ONCE(cursor->end), t))
		return false;
	WRITE_ONCE(cursor->at, t->value + t->len);
	return true;
}

INLINE void tlv_enter(struct cursor *cursor, const struct tlv *t)
{
	WRITE_ONCE(cursor->at, t->value);
	WRITE_ONCE(cursor->end, t->value + t->len);
	WRITE_ONCE(cursor->last, 0);
}

/* Says whether a field of this rank may follow the last one. */
INLINE bool tlv_in_order(struct cursor *cursor, u32 rank)
{
	u32 last = READ_ONCE(cursor->last);

	WRITE_ONCE(cursor->last, rank);
	return rank > last;
}

/* A decoder that does not know a critical type must reject the packet. */
INLINE bool tlv_critical(const struct tlv *t)
{
	return t->type <= 31 || t->type & 1;
}

INLINE bool tlv_is_integer(const struct tlv *t)
{
	return t->len <= 8 && 0x116 >> t->len & 1; /* 1, 2, 4 or 8 bytes */
}

INLINE u64 tlv_integer(const struct frame *frame, const struct tlv *t)
{
	return bpf_be64_to_cpu(WORD(u64, byte_at(frame, t->value))) >> ((64 - 8 * t->len) & 63);
}

/* Writes the header of an element whose type takes one byte, and returns its size. */
INLINE u32 tlv_put(u8 *b, u8 type, u32 len)
{
	b[0] = type;
	if (len < TLV_U16) {
		b[1] = len;
		return 2;
	}
	b[1] = TLV_U16;
	WORD(u16, b + 2) = bpf_htons(len);
	return 4;
}

INLINE u32 tlv_size(u32 len)
{
	return len + (len < TLV_U16 ? 2 : 4);
}

INLINE void token_copy(u8 *to, const u8 *from, u32 len)
{
	copy_words(to, from, 8);
	if (unlikely(len > 8))
		copy_words(to + 8, from + 8, MAX_TOKEN - 8);
}
