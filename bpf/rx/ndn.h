/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* From a frame to an Interest or Data. The rules are those of the Go package ndn. */
#pragma once

#include "link.h"
#include "lp.h"

typedef bool field_reader(const struct frame *, struct parsed *, struct cursor *,
			  const struct tlv *);

INLINE bool is_ignorable(const struct tlv *t, bool in_meta_info)
{
	return !tlv_critical(t) ||
	       (in_meta_info && t->type >= APP_META_FIRST && t->type <= APP_META_LAST);
}

static long skip_field(u32 index, struct walk *walk)
{
	struct cursor *cursor = walk->cursor;
	struct tlv t;

	if (!tlv_more(cursor) || !tlv_read(walk->frame, cursor->at, cursor->end, &t) ||
	    !is_ignorable(&t, walk->in_meta_info))
		return 1;
	/* In an Interest these mean something. */
	if (t.type == T_HOP_LIMIT || t.type == T_PARAMETERS ||
	    t.type == T_INTEREST_SIGNATURE_INFO || t.type == T_INTEREST_SIGNATURE_VALUE)
		return 1;
	WRITE_ONCE(cursor->at, t.value + t.len);
	return 0;
}

/* Passes a field that means nothing here, and any more such, which then count as one. */
STAGE int ignore_fields(const struct frame *frame, struct cursor *cursor, bool in_meta_info)
{
	if (frame && cursor)
		bpf_loop(MAX_PACKET / 2, skip_field, &(struct walk){ frame, cursor, in_meta_info },
			 0);
	return true;
}

/* A field that is out of order counts as unknown, and so is ignored unless it is critical. */
INLINE bool interest_field(const struct frame *frame, struct parsed *parsed, struct cursor *cursor,
			   const struct tlv *t)
{
	u32 last = READ_ONCE(cursor->last);

	switch (t->type) {
	case T_CAN_BE_PREFIX:
		parsed->flags |= CAN_BE_PREFIX;
		parsed->nonce_offset = cursor->at;
		return tlv_in_order(cursor, 1) && !t->len;
	case T_MUST_BE_FRESH:
		parsed->flags |= MUST_BE_FRESH;
		parsed->nonce_offset = cursor->at;
		return tlv_in_order(cursor, 2) && !t->len;
	case T_FORWARDING_HINT:
		parsed->hint = t->value;
		parsed->hint_len = t->len;
		parsed->nonce_offset = cursor->at;
		return tlv_in_order(cursor, 3);
	case T_NONCE:
		parsed->nonce = t->value;
		return tlv_in_order(cursor, 4) && t->len == 4;
	case T_LIFETIME:
		parsed->period = tlv_integer(frame, t);
		return tlv_in_order(cursor, 5) && tlv_is_integer(t);
	case T_HOP_LIMIT:
		if (last >= T_HOP_LIMIT)
			return true;
		parsed->hop_limit = t->value;
		return tlv_in_order(cursor, T_HOP_LIMIT) && t->len == 1;
	case T_PARAMETERS:
	case T_INTEREST_SIGNATURE_INFO:
	case T_INTEREST_SIGNATURE_VALUE:
		parsed->flags |= WITH_PARAMETERS;
		parsed->parameters = parsed->parameters ?: t->value + t->len - tlv_size(t->len);
		WRITE_ONCE(cursor->last, max(last, t->type));
		return true;
	}
	return !tlv_critical(t) && ignore_fields(frame, cursor, false);
}

INLINE bool meta_field(const struct frame *frame, struct parsed *parsed, struct cursor *cursor,
		       const struct tlv *t)
{
	if (t->type < T_CONTENT_TYPE || t->type > T_FINAL_BLOCK)
		return is_ignorable(t, true) && ignore_fields(frame, cursor, true);
	if (t->type == T_FRESHNESS)
		parsed->period = tlv_integer(frame, t);
	if (t->type == T_CONTENT_TYPE && tlv_integer(frame, t) == CONTENT_KEY)
		parsed->flags |= IS_KEY;
	return tlv_in_order(cursor, t->type) && (t->type == T_FINAL_BLOCK || tlv_is_integer(t));
}

INLINE bool data_field(const struct frame *frame, struct parsed *parsed, struct cursor *cursor,
		       const struct tlv *t)
{
	if (t->type < T_META_INFO || t->type > T_SIGNATURE_VALUE)
		return !tlv_critical(t) && ignore_fields(frame, cursor, false);
	if (t->type == T_META_INFO) {
		parsed->meta = t->value;
		parsed->meta_len = t->len;
	}
	if (t->type == T_SIGNATURE_VALUE && READ_ONCE(cursor->last) != T_SIGNATURE_INFO)
		return false;
	return tlv_in_order(cursor, t->type);
}

INLINE enum reason each_field(const struct frame *frame, struct parsed *parsed,
			      struct cursor *cursor, field_reader field)
{
	struct tlv t;

	for (u32 i = 0; i < MAX_FIELDS; i++) {
		if (!tlv_more(cursor))
			return CONTINUE;
		if (!tlv_next(frame, cursor, &t) || !field(frame, parsed, cursor, &t))
			return MALFORMED;
	}
	return UNSUPPORTED;
}

STAGE int parse_interest(const struct frame *frame, struct parsed *parsed, struct cursor *cursor)
{
	if (!frame || !parsed || !cursor || !parsed->name_len)
		return MALFORMED;
	parsed->period = DEFAULT_LIFETIME;
	parsed->parameters = 0;
	parsed->nonce_offset = cursor->at;
	return each_field(frame, parsed, cursor, interest_field);
}

STAGE int parse_meta_info(const struct frame *frame, struct parsed *parsed, struct cursor *cursor)
{
	if (!frame || !parsed || !cursor)
		return MALFORMED;
	tlv_enter(cursor, &(struct tlv){ .value = parsed->meta, .len = parsed->meta_len });
	return each_field(frame, parsed, cursor, meta_field);
}

STAGE int parse_data(const struct frame *frame, struct parsed *parsed, struct cursor *cursor)
{
	enum reason reason;

	if (!frame || !parsed || !cursor || parsed->flags & IS_NACK)
		return MALFORMED;
	parsed->meta_len = 0;
	parsed->period = 0;
	reason = each_field(frame, parsed, cursor, data_field);
	if (reason)
		return reason;
	return cursor->last == T_SIGNATURE_VALUE ? parse_meta_info(frame, parsed, cursor) :
						   MALFORMED;
}

/* Reads the start of the body, whose end must be by limit, up to its first field after the Name. */
STAGE int parse_name(const struct frame *frame, struct parsed *parsed, struct cursor *cursor,
		     u32 limit)
{
	struct tlv t;

	if (!frame || !parsed || !cursor || !tlv_read(frame, parsed->body, limit, &t))
		return false;
	parsed->type = t.type;
	tlv_enter(cursor, &t);
	if (!tlv_next(frame, cursor, &t) || t.type != T_NAME)
		return false;
	parsed->name = t.value;
	parsed->name_len = t.len;
	parsed->hash = long_name_hash(byte_at(frame, t.value), t.len);
	return true;
}

/* Reads the Interest or Data that fills the body. */
INLINE enum reason parse_body(const struct frame *frame, struct parsed *parsed,
			      struct cursor *cursor)
{
	u32 end = parsed->body + parsed->body_len;

	if (!parse_name(frame, parsed, cursor, end) || cursor->end != end)
		return MALFORMED;
	if (parsed->type == T_INTEREST)
		return parse_interest(frame, parsed, cursor);
	return parsed->type == T_DATA ? parse_data(frame, parsed, cursor) : MALFORMED;
}

/* Finds the body in the NDN bytes. */
INLINE enum reason parse_outer(const struct rx *rx, struct parsed *parsed, struct cursor *cursor)
{
	const struct frame *frame = &rx->frame;
	struct tlv t;

	parsed->body = cursor->at;
	/* Ethernet pads short frames, but a datagram holds one packet exactly. */
	if (!tlv_next(frame, cursor, &t) || (rx->udp && tlv_more(cursor)))
		return MALFORMED;
	parsed->body_len = cursor->at - parsed->body;
	if (t.type != T_LP_PACKET)
		return CONTINUE;
	tlv_enter(cursor, &t);
	return parse_link_fields(frame, parsed, cursor);
}

INLINE void describe_fragment(struct rx *rx, const struct parsed *parsed)
{
	bool placed = parsed->flags & FRAGMENTED && parsed->frag_count <= MAX_FRAGMENTS;

	rx->fragment = (struct rx_fragment){
		.id = parsed->sequence - parsed->frag_index,
		.from = parsed->body,
		.len = parsed->body_len,
		.start = parsed->frag_index,
		.end = placed ? parsed->frag_index + 1 : 0,
		.total = parsed->frag_count,
	};
}

/* Reads the NDN bytes that parse_link found. */
STAGE int parse_ndn(struct rx *rx, struct parsed *parsed, struct cursor *cursor)
{
	enum reason reason;

	if (!rx || !parsed || !cursor)
		return MALFORMED;
	reason = parse_outer(rx, parsed, cursor) ?: parse_body(&rx->frame, parsed, cursor);
	if (unlikely(reason == TO_REASSEMBLE))
		describe_fragment(rx, parsed);
	else if (reason)
		return reason;
	return rx->udp ? check_udp(rx, parsed) ?: reason : reason;
}

INLINE bool too_large_to_store(const struct parsed *parsed)
{
	return parsed->name_len > MAX_NAME || parsed->body_len > MAX_PACKET;
}

/* A Data's name can be of any length, since it may answer an Interest for a prefix. */
INLINE bool too_large(const struct parsed *parsed)
{
	if (!config.router)
		return too_large_to_store(parsed);
	return (parsed->name_len > MAX_ROUTED_NAME && parsed->type != T_DATA) ||
	       parsed->body_len > MAX_PACKET;
}

/* Says why a well-formed packet goes no further, if so. As in NFD, link fields must suit it. */
INLINE enum reason set_aside(const struct frame *frame, const struct parsed *parsed)
{
	u32 unsuited;

	if (likely(!(parsed->flags & ~(SELECTORS | WITH_ULC)) && !parsed->hop_limit &&
		   !too_large(parsed)))
		return CONTINUE;
	unsuited = parsed->type == T_DATA ? NON_DISCOVERY : NO_CACHE | ANNOUNCES;
	if (unlikely(parsed->flags & (unsuited | NEXT_HOP_CHOSEN)))
		return UNSUPPORTED;
	if (too_large(parsed))
		return OVERSIZED;
	if (parsed->flags & IS_NACK)
		return parsed->nonce ? CONTINUE : UNSUPPORTED;
	return parsed->hop_limit && !*byte_at(frame, parsed->hop_limit) ? HOP_LIMIT_ZERO : CONTINUE;
}

/* Whether it is an Interest that a forwarder on the host would know better what to do with. */
INLINE bool has_rare_fields(const struct parsed *parsed)
{
	return unlikely(parsed->flags & (WITH_PARAMETERS | NON_DISCOVERY) || parsed->hint ||
			!parsed->nonce || parsed->name_len > MAX_NAME);
}

/* Only the name's digest tells parameters apart, and the node cannot check it. */
INLINE bool store_may_answer(const struct parsed *parsed)
{
	return likely(!(parsed->flags & WITH_PARAMETERS) &&
		      (!config.front || (!(parsed->flags & NON_DISCOVERY) && parsed->nonce)));
}
