/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The fast path reads an Interest or Data in place and with no loop: known fields only, in their
 * order. It fills in just what ndn.h would, and leaves all else to that, bad packets included.
 *
 * A reader only moves forward, so one that stops exactly at an element's end has stayed inside it.
 */
#pragma once

#include "parsed.h"

struct reader {
	const u8 *data, *end;
	u64 at;
	bool is_short; /* a constant: the frame is too short for a length of more than a byte */
};

/* Read back from a map, an offset is the same to the verifier whichever fields led there. */
INLINE struct reader reader_at(struct buffer b, const u32 *offset)
{
	return (struct reader){ b.data, b.end, masked(READ_ONCE(*offset), FRAME_MASK) };
}

/* Moves to the value of the next element, if it has the type. */
INLINE bool enter(struct reader *r, const u8 type, u64 *len)
{
	const u8 *b = r->data + r->at;

	if (unlikely(b + 2 > r->end) || b[0] != type)
		return false;
	*len = b[1];
	if (likely(*len < TLV_U16)) {
		r->at += 2;
		return true;
	}
	if (r->is_short || *len != TLV_U16 || b + 4 > r->end)
		return false;
	*len = opaque(bpf_ntohs(WORD(u16, b + 2)));
	if (*len < TLV_U16 || *len > MAX_PACKET)
		return false;
	r->at += 4;
	return true;
}

INLINE bool skip(struct reader *r, const u8 type)
{
	u64 len;

	if (!enter(r, type, &len))
		return false;
	r->at += len;
	return true;
}

/* Passes the next element and returns its value, if it has the type and the length. */
INLINE const u8 *take(struct reader *r, const u8 type, const u8 len)
{
	const u8 *b = r->data + r->at;

	if (b + 2 + len > r->end || WORD(u16, b) != (type | len << 8))
		return NULL;
	r->at += 2 + len;
	return b + 2;
}

INLINE void take_period(struct reader *r, const u8 type, struct parsed *parsed)
{
	const u8 *value;

	if (likely(value = take(r, type, 2)))
		parsed->period = bpf_ntohs(WORD(u16, value));
	else if ((value = take(r, type, 4)))
		parsed->period = bpf_ntohl(WORD(u32, value));
	else if ((value = take(r, type, 1)))
		parsed->period = *value;
}

INLINE void take_ulc(struct reader *r, struct parsed *parsed)
{
	const u8 *b = r->data + r->at;

	if (b + 8 > r->end ||
	    bpf_ntohl(WORD(u32, b)) != ((u32)TLV_U16 << 24 | config.ulc_type << 8 | 4))
		return;
	parsed->flags = WITH_ULC;
	parsed->ulc = bpf_ntohl(WORD(u32, b + 4));
	r->at += 8;
}

/* Finds where the body starts, and for an LpPacket its length. */
INLINE bool fast_link_fields(struct reader *r, struct parsed *parsed)
{
	u64 len, end;

	if (enter(r, T_LP_PACKET, &len)) {
		end = r->at + len;
		if (enter(r, T_PIT_TOKEN, &len)) {
			if (len - 1 >= MAX_TOKEN)
				return false;
			parsed->token = r->at;
			parsed->token_len = len;
			r->at += len;
		}
		if (!r->is_short)
			take_ulc(r, parsed);
		if (!enter(r, T_FRAGMENT, &len) || !len || r->at + len != end)
			return false;
		parsed->body_len = len;
	}
	parsed->body = r->at;
	return true;
}

/* Reads the body as far as its Name, and leaves the cursor around the rest. */
INLINE bool fast_name(struct reader *r, struct parsed *parsed, struct cursor *cursor, bool padded)
{
	u64 len, body = r->at;

	if (likely(enter(r, T_INTEREST, &len)))
		parsed->type = T_INTEREST;
	else if (!r->is_short && enter(r, T_DATA, &len))
		parsed->type = T_DATA;
	else
		return false;
	len += r->at;
	if ((padded ? len > cursor->end : len != cursor->end) ||
	    (parsed->body_len && parsed->body_len != len - body))
		return false;
	cursor->end = len;
	parsed->body_len = len - body;
	if (!enter(r, T_NAME, &len) || !len || (!r->is_short && len > MAX_NAME))
		return false;
	parsed->name = r->at;
	parsed->name_len = len;
	cursor->at = r->at += len;
	return true;
}

INLINE bool fast_interest(struct reader r, struct parsed *parsed, const struct cursor *cursor)
{
	const u8 *hops;

	if (unlikely(take(&r, T_CAN_BE_PREFIX, 0)))
		parsed->flags |= CAN_BE_PREFIX;
	if (take(&r, T_MUST_BE_FRESH, 0))
		parsed->flags |= MUST_BE_FRESH;
	parsed->nonce_offset = r.at;
	parsed->nonce = r.at + 2;
	if (!take(&r, T_NONCE, 4))
		return false;
	parsed->period = DEFAULT_LIFETIME;
	take_period(&r, T_LIFETIME, parsed);
	if (r.at == cursor->end)
		return true;
	parsed->hop_limit = r.at + 2;
	hops = take(&r, T_HOP_LIMIT, 1);
	return hops && *hops && r.at == cursor->end;
}

INLINE bool fast_meta_info(struct reader r, struct parsed *parsed, struct cursor *cursor)
{
	const u8 *type;
	u64 len;

	if (!enter(&r, T_META_INFO, &len))
		return true;
	parsed->meta = r.at;
	parsed->meta_len = len;
	cursor->at = r.at + len;
	if ((type = take(&r, T_CONTENT_TYPE, 1)) && *type == CONTENT_KEY)
		return false;
	take_period(&r, T_FRESHNESS, parsed);
	if (r.at != cursor->at)
		skip(&r, T_FINAL_BLOCK);
	return r.at == cursor->at;
}

INLINE bool fast_data(struct reader r, const struct cursor *cursor)
{
	return skip(&r, T_CONTENT) && skip(&r, T_SIGNATURE_INFO) && skip(&r, T_SIGNATURE_VALUE) &&
	       r.at == cursor->end;
}

/* Takes the NDN bytes that parse_link found, and leaves the name's hash to the caller. */
INLINE bool parse_fast(struct buffer b, const struct rx *rx, struct parsed *parsed,
		       struct cursor *cursor)
{
	struct reader r = reader_at(b, &cursor->at);

	if (!fast_link_fields(&r, parsed))
		return false;
	r = reader_at(b, &parsed->body);
	if (!fast_name(&r, parsed, cursor, !rx->udp))
		return false;
	if (likely(parsed->type == T_INTEREST))
		return fast_interest(reader_at(b, &cursor->at), parsed, cursor);
	return fast_meta_info(reader_at(b, &cursor->at), parsed, cursor) &&
	       fast_data(reader_at(b, &cursor->at), cursor);
}

/* The same for an Interest in a short frame, with nothing read back, so that parsed can lie in
 * registers. */
INLINE bool parse_fast_short(struct buffer b, const struct rx *rx, struct parsed *parsed,
			     struct cursor cursor)
{
	struct reader r = { b.data, b.end, masked(cursor.at, SHORT_COPY - 1), true };

	return fast_link_fields(&r, parsed) && fast_name(&r, parsed, &cursor, !rx->udp) &&
	       fast_interest(r, parsed, &cursor);
}
