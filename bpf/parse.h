/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* From a frame to an Interest or Data. The rules are those of the Go package ndn. */
#pragma once

#include "link.h"
#include "name.h"
#include "parse_lp.h"

#define DEFAULT_LIFETIME 4000

INLINE bool interest_field(struct packet *p, const struct tlv *t)
{
	switch (t->type) {
	case T_CAN_BE_PREFIX:
		p->is.flags |= CAN_BE_PREFIX;
		return tlv_in_order(p, 1) && !t->len;
	case T_MUST_BE_FRESH:
		p->is.flags |= MUST_BE_FRESH;
		return tlv_in_order(p, 2) && !t->len;
	case T_FORWARDING_HINT:
		p->is.set_aside = UNSUPPORTED;
		return tlv_in_order(p, 3);
	case T_NONCE:
		p->is.nonce = t->value;
		return tlv_in_order(p, 4) && t->len == 4;
	case T_LIFETIME:
		p->period = tlv_integer(p, t);
		return tlv_in_order(p, 5) && tlv_is_integer(t);
	case T_HOP_LIMIT:
		p->is.hop_limit = t->value;
		return tlv_in_order(p, 6) && t->len == 1;
	case T_PARAMETERS:
	case T_INTEREST_SIGNATURE_INFO:
	case T_INTEREST_SIGNATURE_VALUE:
		p->is.set_aside = UNSUPPORTED;
		return tlv_in_order(p, t->type);
	}
	return !tlv_critical(t);
}

INLINE bool meta_field(struct packet *p, const struct tlv *t)
{
	if (t->type < T_CONTENT_TYPE || t->type > T_FINAL_BLOCK)
		return !tlv_critical(t);
	if (t->type == T_FRESHNESS)
		p->period = tlv_integer(p, t);
	return tlv_in_order(p, t->type) && (t->type == T_FINAL_BLOCK || tlv_is_integer(t));
}

INLINE bool data_field(struct packet *p, const struct tlv *t)
{
	if (t->type < T_META_INFO || t->type > T_SIGNATURE_VALUE)
		return !tlv_critical(t);
	if (t->type == T_META_INFO)
		p->meta = *t;
	if (t->type == T_SIGNATURE_VALUE && READ_ONCE(p->last) != T_SIGNATURE_INFO)
		return false;
	return tlv_in_order(p, t->type);
}

INLINE enum reason each_field(struct packet *p, bool field(struct packet *, const struct tlv *))
{
	struct tlv t;

	for (u32 i = 0; i < MAX_FIELDS; i++) {
		if (!tlv_more(p))
			return CONTINUE;
		if (!tlv_next(p, &t) || !field(p, &t))
			return MALFORMED;
	}
	return UNSUPPORTED;
}

/* Takes the fields that nearly every Interest has straight off, by their first two bytes. */
INLINE void usual_fields(struct packet *p)
{
	const u8 *b = byte_at(p, p->at);
	u32 left = p->end - p->at;

	if (left < 6 || WORD(u16, b) != (T_NONCE | 4 << 8))
		return;
	p->is.nonce = p->at + 2;
	if (left >= 10 && WORD(u16, b + 6) == (T_LIFETIME | 2 << 8)) {
		p->period = bpf_ntohs(WORD(u16, b + 8));
		p->at += 10;
		p->last = 5;
	} else {
		p->at += 6;
		p->last = 4;
	}
}

STAGE int parse_interest(struct packet *p)
{
	if (!p || !p->is.name_len)
		return MALFORMED;
	p->period = DEFAULT_LIFETIME;
	usual_fields(p);
	return each_field(p, interest_field);
}

STAGE int parse_meta_info(struct packet *p)
{
	if (!p)
		return MALFORMED;
	tlv_enter(p, &p->meta);
	return each_field(p, meta_field);
}

STAGE int parse_data(struct packet *p)
{
	enum reason reason;

	if (!p || p->is.flags & IS_NACK)
		return MALFORMED;
	p->meta.len = 0;
	p->period = 0;
	reason = each_field(p, data_field);
	if (reason)
		return reason;
	return p->last == T_SIGNATURE_VALUE ? parse_meta_info(p) : MALFORMED;
}

/* Reads the start of the body, whose end must be by limit, up to its first field after the Name. */
STAGE int parse_name(struct packet *p, u32 limit)
{
	struct tlv t;

	if (!p || !tlv_read(p, p->is.body, limit, &t))
		return false;
	p->is.type = t.type;
	tlv_enter(p, &t);
	if (!tlv_next(p, &t) || t.type != T_NAME)
		return false;
	p->is.name = t.value;
	p->is.name_len = t.len;
	p->hash = name_hash(name_of(p), t.len);
	return true;
}

/* Reads the Interest or Data that fills the body. */
INLINE enum reason parse_body(struct packet *p)
{
	u32 end = p->is.body + p->is.body_len;

	if (!parse_name(p, end) || p->end != end)
		return MALFORMED;
	if (p->is.type == T_INTEREST)
		return parse_interest(p);
	return p->is.type == T_DATA ? parse_data(p) : MALFORMED;
}

/* Finds the body in the NDN bytes. */
INLINE enum reason parse_outer(struct packet *p)
{
	struct tlv t;

	p->is.body = p->at;
	/* Ethernet pads short frames, but a datagram holds one packet exactly. */
	if (!tlv_next(p, &t) || (p->is.udp && tlv_more(p)))
		return MALFORMED;
	p->is.body_len = p->at - p->is.body;
	if (t.type != T_LP_PACKET)
		return CONTINUE;
	tlv_enter(p, &t);
	return parse_link_fields(p);
}

INLINE void describe_piece(struct packet *p)
{
	bool placed = p->is.flags & IN_PIECES && p->frag_count <= MAX_PIECES;

	p->piece = (struct arrival){
		.id = p->sequence - p->frag_index,
		.from = p->is.body,
		.len = p->is.body_len,
		.start = p->frag_index,
		.end = placed ? p->frag_index + 1 : 0,
		.total = p->frag_count,
	};
}

/* Reads the NDN bytes that parse_link found. */
STAGE int parse_ndn(struct packet *p)
{
	enum reason reason;

	if (!p)
		return MALFORMED;
	reason = parse_outer(p) ?: parse_body(p);
	if (unlikely(reason == PIECE))
		describe_piece(p);
	else if (reason)
		return reason;
	return p->is.udp ? check_udp(p) ?: reason : reason;
}

INLINE bool too_large(struct packet *p)
{
	return p->is.name_len > MAX_NAME || p->is.body_len > MAX_PACKET;
}

/* Says why a well-formed packet is not one to look up, if so. */
INLINE enum reason set_aside(struct packet *p)
{
	if (p->is.set_aside)
		return p->is.set_aside;
	if (too_large(p))
		return OVERSIZED;
	if (p->is.type == T_DATA)
		return CONTINUE;
	if (!p->is.nonce)
		return UNSUPPORTED;
	if (p->is.hop_limit && !*byte_at(p, p->is.hop_limit) && !(p->is.flags & IS_NACK))
		return HOP_LIMIT_ZERO;
	return CONTINUE;
}
