/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The headers of an outgoing frame: the face's own, then the link layer's fields. */
#pragma once

#include "../rx/lp.h"
#include "tx.h"

#define ULC_SIZE	     8
#define FRAGMENT_FIELDS_SIZE 16 /* Sequence, FragIndex and FragCount */
#define WRAPPED_SIZE	     9	/* Nack or CachePolicy, with its integer */
#define MARK_SIZE	     5
#define RARE_FIELDS	     (FRAGMENTED | IS_NACK | NO_CACHE | MARKED | WITH_ACK)
#define ANY_LENGTH	     (1U << 31) /* among the fields: the datagram need not fit a frame */
#define MAX_FIELDS_SIZE	     128	/* all of them, and the headers of LpPacket and Fragment */

INLINE u8 *header_at(struct tx *tx, u32 offset)
{
	return tx->header + masked(offset, HEADER_MASK);
}

/* The size of the token and of the fields that a set of flags asks for. */
INLINE u32 fields_size(const struct tx *tx, u32 fields)
{
	u32 size =
		(tx->to.token_len ? 2 + tx->to.token_len : 0) + (fields & WITH_ULC ? ULC_SIZE : 0);

	if (likely(!(fields & RARE_FIELDS)))
		return size;
	return size + (fields & FRAGMENTED ? FRAGMENT_FIELDS_SIZE : 0) +
	       (fields & IS_NACK ? WRAPPED_SIZE : 0) + (fields & NO_CACHE ? WRAPPED_SIZE : 0) +
	       (fields & MARKED ? MARK_SIZE : 0) + (fields & WITH_ACK ? ACK_SIZE : 0);
}

/* Writes the header of a field whose type takes three bytes. It may write past it. */
INLINE u32 put_field(struct tx *tx, u32 at, u64 type, u64 len, u32 value)
{
	WORD(u64, header_at(tx, at)) =
		bpf_cpu_to_be64((u64)TLV_U16 << 56 | type << 40 | len << 32 | value);
	return at + 4;
}

INLINE u32 put_byte_field(struct tx *tx, u32 at, u16 type, u8 value)
{
	return put_field(tx, at, type, 1, (u32)value << 24) + 1;
}

INLINE u32 put_ulc(struct tx *tx, u32 at)
{
	return put_field(tx, at, config.ulc_type, 4, tx->ulc) + 4;
}

INLINE u32 put_ack(struct tx *tx, u32 at)
{
	WORD(u32, header_at(tx, at)) = ACK_HEADER;
	WORD(u64, header_at(tx, at) + 4) = tx->ack;
	return at + ACK_SIZE;
}

INLINE u32 put_fragment_fields(struct tx *tx, u32 at)
{
	u8 *b = header_at(tx, at);

	tlv_put(b, T_SEQUENCE, 8);
	WORD(u64, b + 2) = bpf_cpu_to_be64(tx->frag.sequence + tx->frag.index);
	tlv_put(b + 10, T_FRAG_INDEX, 1);
	b[12] = tx->frag.index;
	tlv_put(b + 13, T_FRAG_COUNT, 1);
	b[15] = tx->frag.count;
	return at + FRAGMENT_FIELDS_SIZE;
}

STAGE u32 put_rare_fields(struct tx *tx, u32 at, u32 fields)
{
	if (!tx)
		return 0;
	if (fields & IS_NACK)
		at = put_byte_field(tx, put_field(tx, at, T_NACK, 5, 0), T_NACK_REASON, tx->nack);
	if (fields & NO_CACHE)
		at = put_byte_field(tx, put_field(tx, at, T_CACHE_POLICY, 5, 0),
				    T_CACHE_POLICY_TYPE, NO_CACHE_POLICY);
	if (fields & MARKED)
		at = put_byte_field(tx, at, T_CONGESTION_MARK, tx->mark);
	if (fields & WITH_ACK)
		at = put_ack(tx, at);
	return at;
}

INLINE u32 put_link_fields(struct tx *tx, u32 at, u32 fields, u32 size, u32 body_len)
{
	u32 token_len = tx->to.token_len & 63;

	at += tlv_put(header_at(tx, at), T_LP_PACKET, size + tlv_size(body_len));
	if (unlikely(fields & FRAGMENTED))
		at = put_fragment_fields(tx, at);
	if (token_len) {
		u8 *b = header_at(tx, at);

		token_copy(b + tlv_put(b, T_PIT_TOKEN, token_len), tx->to.token, token_len);
		at += 2 + token_len;
	}
	if (unlikely(fields & RARE_FIELDS & ~FRAGMENTED))
		at = put_rare_fields(tx, at, fields);
	if (fields & WITH_ULC)
		at = put_ulc(tx, at);
	return at + tlv_put(header_at(tx, at), T_FRAGMENT, body_len);
}

/* Completes the IP and UDP headers, once tx->header is written up to end. */
INLINE u32 put_udp(struct tx *tx, const struct address *to, u32 end, u32 body_len, u32 body_sum)
{
	u32 fields, len;
	struct udp *udp;
	u64 sum;

	copy_words(tx->header + 16, to->header + 16, 24);
	fields = end - to->header_len;
	len = sizeof(*udp) + fields + body_len;
	if (to->kind == FACE_UDP4) {
		struct ip4 *ip = (void *)tx->header + ETH_HEADER;

		udp = (void *)(ip + 1);
		ip->len = bpf_htons(sizeof(*ip) + len);
		if (unlikely(!(ip->fragment & IP4_DONT)))
			ip->id = tx->frag.count ? tx->frag.sequence + tx->frag.index :
						  bpf_get_prandom_u32();
		ip->check = ~fold(to->ip_sum + ip->len + ip->id);
	} else {
		struct ip6 *ip = (void *)tx->header + ETH_HEADER;

		udp = (void *)(ip + 1);
		copy_words(tx->header + 38, to->header + 38, 24);
		ip->len = bpf_htons(len);
	}
	udp->len = bpf_htons(len);
	sum = to->udp_sum + 2 * udp->len + sum_at(body_sum, fields);
	WORD(u64, header_at(tx, end)) = 0;
	for (u32 i = 0; i < MAX_FIELDS_SIZE && i < opaque(fields); i += 8)
		sum += words_sum((void *)(udp + 1) + i, 8);
	udp->check = (u16)~fold(sum) ?: 0xffff;
	return end;
}

/* Starts tx->header for a face, and returns where the NDN bytes go. */
INLINE u32 start_header(struct tx *tx, const struct address *to)
{
	copy_words(tx->header, to->header, 16);
	tx->vlan = to->vlan;
	tx->udp = 0;
	return to->header_len;
}

INLINE u32 finish_header(struct tx *tx, const struct address *to, u32 end, u32 body_len, u32 sum)
{
	return to->kind == FACE_ETHER ? end : put_udp(tx, to, end, body_len, sum);
}

/*
 * Builds tx->header for a body, with tx->to's token and the fields asked for, and returns its size.
 * ULC gives way to the MTU; if the frame is too long even so, the size is 0.
 */
INLINE u32 put_header(struct tx *tx, const struct face *face, u32 fields, u32 body_len, u32 sum)
{
	u32 end = start_header(tx, &face->address), size = fields_size(tx, fields);
	u32 room = unlikely(fields & ANY_LENGTH) ? MAX_PACKET : face->address.mtu;

	if (unlikely(tlv_size(size + tlv_size(body_len)) > room) && fields & WITH_ULC) {
		fields &= ~WITH_ULC;
		size -= ULC_SIZE;
	}
	if (size)
		end = put_link_fields(tx, end, fields, size, body_len);
	if (end - face->address.header_len + body_len > room)
		return 0;
	if (face->address.kind != FACE_ETHER)
		tx->udp = face->address.header_len - sizeof(struct udp);
	return finish_header(tx, &face->address, end, body_len, sum);
}

/* The same, for callers whose fields are not constants. */
STAGE u32 build_header(struct tx *tx, const struct face *face, u32 fields, u32 body_len, u32 sum)
{
	return tx && face ? put_header(tx, face, fields, body_len, sum) : 0;
}
