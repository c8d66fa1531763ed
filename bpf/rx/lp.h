/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The fields of an LpPacket. */
#pragma once

#include "parsed.h"

#define MAX_FIELDS 16 /* in any one element */

#define ACK_SIZE   12
#define ACK_HEADER bpf_htonl((u32)TLV_U16 << 24 | T_ACK << 8 | 8)

/* What a walk hands to bpf_loop, which takes only a pointer to the stack. */
struct walk {
	const struct frame *frame;
	struct cursor *cursor;
	long in_meta_info;
};

static long skip_ack(u32 index, struct walk *walk)
{
	u32 at = READ_ONCE(walk->cursor->at);

	if (at + ACK_SIZE > walk->cursor->end || WORD(u32, byte_at(walk->frame, at)) != ACK_HEADER)
		return 1;
	WRITE_ONCE(walk->cursor->at, at + ACK_SIZE);
	return 0;
}

/* A packet carries as many Acks as fit, so they count as one field. */
STAGE int skip_acks(const struct frame *frame, struct cursor *cursor)
{
	if (frame && cursor)
		bpf_loop(MAX_PACKET / ACK_SIZE, skip_ack, &(struct walk){ frame, cursor }, 0);
	return 0;
}

/* Whether a field holds exactly one integer of the given type. */
STAGE int wraps_integer(const struct frame *frame, u32 at, u32 len, u32 type)
{
	struct tlv t;

	return frame && tlv_read(frame, at, at + len, &t) && t.type == type && tlv_is_integer(&t) &&
	       t.value + t.len == at + len;
}

INLINE u64 wrapped_integer(const struct frame *frame, const struct tlv *t)
{
	return tlv_integer(frame, &(struct tlv){ .value = t->value + 4, .len = t->len - 4 });
}

INLINE bool link_field(const struct frame *frame, struct parsed *parsed, struct cursor *cursor,
		       const struct tlv *t)
{
	if (!tlv_in_order(cursor, t->type))
		return false;
	if (t->type == T_PIT_TOKEN) {
		parsed->token = t->value;
		parsed->token_len = t->len;
		return t->len && t->len <= MAX_TOKEN;
	}
	if (t->type >= config.ulc_type)
		parsed->flags |= WITH_ULC;
	if (t->type == config.ulc_type) {
		parsed->ulc = bpf_ntohl(WORD(u32, byte_at(frame, t->value)));
		return t->len == 4;
	}
	switch (t->type) {
	case T_SEQUENCE:
		parsed->flags |= FRAGMENTED;
		parsed->sequence = tlv_integer(frame, t);
		return t->len == 8;
	case T_FRAG_INDEX:
		parsed->frag_index = tlv_integer(frame, t);
		return tlv_is_integer(t);
	case T_FRAG_COUNT:
		parsed->frag_count = tlv_integer(frame, t);
		return tlv_is_integer(t);
	case T_NACK:
		parsed->flags |= IS_NACK;
		parsed->nack =
			t->len && wrapped_integer(frame, t) <= 0xff ? wrapped_integer(frame, t) : 0;
		return !t->len || wraps_integer(frame, t->value, t->len, T_NACK_REASON);
	case T_CACHE_POLICY:
		if (wrapped_integer(frame, t) == NO_CACHE_POLICY)
			parsed->flags |= NO_CACHE;
		return wraps_integer(frame, t->value, t->len, T_CACHE_POLICY_TYPE);
	case T_CONGESTION_MARK:
		parsed->mark = min(tlv_integer(frame, t), 0xff);
		if (parsed->mark)
			parsed->flags |= MARKED;
		return tlv_is_integer(t);
	case T_ACK:
		parsed->flags |= WITH_ACK;
		parsed->acks = t->value + t->len - ACK_SIZE;
		skip_acks(frame, cursor);
		parsed->acks_len = cursor->at - parsed->acks;
		return t->len == 8;
	case T_TX_SEQUENCE:
		parsed->flags |= NUMBERED;
		parsed->tx_sequence = t->value;
		return t->len == 8;
	case T_NEXT_HOP:
		parsed->flags |= NEXT_HOP_CHOSEN;
		return true;
	case T_NON_DISCOVERY:
		parsed->flags |= NON_DISCOVERY;
		return true;
	case T_PREFIX_ANNOUNCEMENT:
		parsed->flags |= ANNOUNCES;
		return true;
	}
	return t->type >= 800 && t->type <= 959 && t->type % 4 == 0;
}

/* Reads an LpPacket's fields, and narrows the body to its Fragment. */
STAGE int parse_link_fields(const struct frame *frame, struct parsed *parsed, struct cursor *cursor)
{
	struct tlv t;

	if (!frame || !parsed || !cursor)
		return MALFORMED;
	parsed->frag_index = 0;
	parsed->frag_count = 1;
	for (u32 i = 0; i < MAX_FIELDS; i++) {
		if (!tlv_more(cursor))
			return parsed->frag_index < parsed->frag_count ? LINK_CONTROL : MALFORMED;
		if (!tlv_next(frame, cursor, &t))
			return MALFORMED;
		if (t.type == T_FRAGMENT) {
			parsed->body = t.value;
			parsed->body_len = t.len;
			if (tlv_more(cursor) || parsed->frag_index >= parsed->frag_count)
				return MALFORMED;
			return parsed->frag_count > 1 ? TO_REASSEMBLE : CONTINUE;
		}
		if (!link_field(frame, parsed, cursor, &t))
			return MALFORMED;
	}
	return UNSUPPORTED;
}
