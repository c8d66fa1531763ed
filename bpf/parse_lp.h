/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The fields of an LpPacket. */
#pragma once

#include "tlv.h"

#define MAX_FIELDS 16 /* in any one element */

/* Whether a field holds exactly one integer of the given type. */
STAGE int wraps_integer(struct packet *p, u32 at, u32 len, u32 type)
{
	struct tlv t;

	return p && tlv_read(p, at, at + len, &t) && t.type == type && tlv_is_integer(&t) &&
	       t.value + t.len == at + len;
}

INLINE u64 wrapped_integer(struct packet *p, const struct tlv *t)
{
	return tlv_integer(p, &(struct tlv){ .value = t->value + 4, .len = t->len - 4 });
}

INLINE bool link_field(struct packet *p, const struct tlv *t)
{
	bool next_ack = t->type == T_ACK && READ_ONCE(p->last) == T_ACK;

	if (!tlv_in_order(p, t->type) && !next_ack)
		return false;
	if (t->type == T_PIT_TOKEN) {
		p->is.token = t->value;
		p->is.token_len = t->len;
		return t->len && t->len <= MAX_TOKEN;
	}
	if (t->type >= config.ulc_type)
		p->is.flags |= PAST_ULC;
	if (t->type == config.ulc_type) {
		p->is.ulc = bpf_ntohl(WORD(u32, byte_at(p, t->value)));
		return t->len == 4;
	}
	switch (t->type) {
	case T_SEQUENCE:
		p->is.flags |= IN_PIECES;
		p->sequence = tlv_integer(p, t);
		return t->len == 8;
	case T_FRAG_INDEX:
		p->frag_index = tlv_integer(p, t);
		return tlv_is_integer(t);
	case T_FRAG_COUNT:
		p->frag_count = tlv_integer(p, t);
		return tlv_is_integer(t);
	case T_NACK:
		p->is.flags |= IS_NACK;
		p->nack = t->len && wrapped_integer(p, t) <= 0xff ? wrapped_integer(p, t) : 0;
		return !t->len || wraps_integer(p, t->value, t->len, T_NACK_REASON);
	case T_CACHE_POLICY:
		if (wrapped_integer(p, t) == NO_CACHE_POLICY)
			p->is.flags |= NO_CACHE;
		return wraps_integer(p, t->value, t->len, T_CACHE_POLICY_TYPE);
	case T_CONGESTION_MARK:
		p->mark = min(tlv_integer(p, t), 0xff);
		if (p->mark)
			p->is.flags |= MARKED;
		return tlv_is_integer(t);
	case T_ACK:
	case T_TX_SEQUENCE:
		/* The host's forwarder must see these, or its peer retransmits. */
		p->is.set_aside = LINK_CONTROL;
		return t->len == 8;
	case T_NEXT_HOP:
	case T_NON_DISCOVERY:
	case T_PREFIX_ANNOUNCEMENT:
		p->is.set_aside = UNSUPPORTED;
		return true;
	}
	return t->type >= 800 && t->type <= 959 && t->type % 4 == 0;
}

/* Reads an LpPacket's fields, and narrows the body to its Fragment. */
STAGE int parse_link_fields(struct packet *p)
{
	struct tlv t;

	if (!p)
		return MALFORMED;
	p->frag_index = 0;
	p->frag_count = 1;
	for (u32 i = 0; i < MAX_FIELDS; i++) {
		if (!tlv_more(p))
			return p->frag_index < p->frag_count ? LINK_CONTROL : MALFORMED;
		if (!tlv_next(p, &t))
			return MALFORMED;
		if (t.type == T_FRAGMENT) {
			p->is.body = t.value;
			p->is.body_len = t.len;
			if (tlv_more(p) || p->frag_index >= p->frag_count)
				return MALFORMED;
			return p->frag_count > 1 ? PIECE : CONTINUE;
		}
		if (!link_field(p, &t))
			return MALFORMED;
	}
	return UNSUPPORTED;
}
