/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The headers of an outgoing frame: the face's own, then the link layer's fields. */
#pragma once

#include "link.h"
#include "tlv.h"

#define ULC_SIZE	8
#define PIECE_SIZE	16 /* Sequence, FragIndex and FragCount */
#define WRAPPED_SIZE	9  /* Nack or CachePolicy, with its integer */
#define MARK_SIZE	5
#define RARE_FIELDS	(IN_PIECES | IS_NACK | NO_CACHE | MARKED)
#define MAX_FIELDS_SIZE 128 /* all of them, and the headers of LpPacket and Fragment */

INLINE u8 *header_at(struct packet *p, u32 offset)
{
	return p->header + masked(offset, HEADER_MASK);
}

/* The size of the token and of the fields that a set of flags asks for. */
INLINE u32 fields_size(struct packet *p, u32 fields)
{
	u32 size = (p->to.token.len ? 2 + p->to.token.len : 0) + (fields & WITH_ULC ? ULC_SIZE : 0);

	if (likely(!(fields & RARE_FIELDS)))
		return size;
	return size + (fields & IN_PIECES ? PIECE_SIZE : 0) +
	       (fields & IS_NACK ? WRAPPED_SIZE : 0) + (fields & NO_CACHE ? WRAPPED_SIZE : 0) +
	       (fields & MARKED ? MARK_SIZE : 0);
}

/* Writes the header of a field whose type takes three bytes. It may write past it. */
INLINE u32 put_field(struct packet *p, u32 at, u64 type, u64 len, u32 value)
{
	WORD(u64, header_at(p, at)) =
		bpf_cpu_to_be64((u64)TLV_U16 << 56 | type << 40 | len << 32 | value);
	return at + 4;
}

INLINE u32 put_byte_field(struct packet *p, u32 at, u16 type, u8 value)
{
	return put_field(p, at, type, 1, (u32)value << 24) + 1;
}

INLINE u32 put_ulc(struct packet *p, u32 at)
{
	return put_field(p, at, config.ulc_type, 4, p->is.ulc) + 4;
}

INLINE u32 put_piece_fields(struct packet *p, u32 at)
{
	u8 *b = header_at(p, at);

	tlv_put(b, T_SEQUENCE, 8);
	WORD(u64, b + 2) = bpf_cpu_to_be64(p->cut.sequence + p->cut.index);
	tlv_put(b + 10, T_FRAG_INDEX, 1);
	b[12] = p->cut.index;
	tlv_put(b + 13, T_FRAG_COUNT, 1);
	b[15] = p->cut.count;
	return at + PIECE_SIZE;
}

STAGE u32 put_rare_fields(struct packet *p, u32 at, u32 fields)
{
	if (!p)
		return 0;
	if (fields & IS_NACK)
		at = put_byte_field(p, put_field(p, at, T_NACK, 5, 0), T_NACK_REASON, p->nack);
	if (fields & NO_CACHE)
		at = put_byte_field(p, put_field(p, at, T_CACHE_POLICY, 5, 0), T_CACHE_POLICY_TYPE,
				    NO_CACHE_POLICY);
	if (fields & MARKED)
		at = put_byte_field(p, at, T_CONGESTION_MARK, p->mark);
	return at;
}

INLINE u32 put_link_fields(struct packet *p, u32 at, u32 fields, u32 size, u32 body_len)
{
	at += tlv_put(header_at(p, at), T_LP_PACKET, size + tlv_size(body_len));
	if (unlikely(fields & IN_PIECES))
		at = put_piece_fields(p, at);
	if (p->to.token.len) {
		at += tlv_put(header_at(p, at), T_PIT_TOKEN, p->to.token.len & 63);
		token_copy(header_at(p, at), p->to.token.bytes, p->to.token.len);
		at += p->to.token.len;
	}
	if (unlikely(fields & RARE_FIELDS))
		at = put_rare_fields(p, at, fields);
	if (fields & WITH_ULC)
		at = put_ulc(p, at);
	return at + tlv_put(header_at(p, at), T_FRAGMENT, body_len);
}

/* Completes the IP and UDP headers, once p->header is written up to end. */
STAGE u32 put_udp(struct packet *p, const struct face *face, u32 end, u32 body_len, u32 body_sum)
{
	u32 fields, len;
	struct udp *udp;
	u64 sum;

	if (!p || !face)
		return 0;
	copy_words(p->header + 16, face->header + 16, 24);
	fields = end - face->header_len;
	len = sizeof(*udp) + fields + body_len;
	if (face->kind == FACE_UDP4) {
		struct ip4 *ip = (void *)p->header + ETH_HEADER;

		udp = (void *)(ip + 1);
		ip->len = bpf_htons(sizeof(*ip) + len);
		if (unlikely(!(ip->fragment & IP4_DONT)))
			ip->id = bpf_get_prandom_u32();
		ip->check = ~fold(face->ip_sum + ip->len + ip->id);
	} else {
		struct ip6 *ip = (void *)p->header + ETH_HEADER;

		udp = (void *)(ip + 1);
		copy_words(p->header + 38, face->header + 38, 24);
		ip->len = bpf_htons(len);
	}
	udp->len = bpf_htons(len);
	sum = face->udp_sum + 2 * udp->len + sum_at(body_sum, fields);
	WORD(u64, header_at(p, end)) = 0;
	for (u32 i = 0; i < MAX_FIELDS_SIZE && i < opaque(fields); i += 8)
		sum += words_sum((void *)(udp + 1) + i, 8);
	udp->check = (u16)~fold(sum) ?: 0xffff;
	return end;
}

/* Starts p->header for a face, and returns where the NDN bytes go. */
INLINE u32 start_header(struct packet *p, const struct face *face)
{
	copy_words(p->header, face->header, 16);
	p->vlan = face->vlan;
	return face->header_len;
}

INLINE u32 finish_header(struct packet *p, const struct face *face, u32 end, u32 body_len, u32 sum)
{
	return face->kind == FACE_ETHER ? end : put_udp(p, face, end, body_len, sum);
}

/*
 * Builds p->header for a body, with p->to's token and the fields asked for, and returns its size.
 * ULC gives way to the MTU; if the frame is too long even so, the size is 0.
 */
STAGE u32 build_header(struct packet *p, const struct face *face, u32 fields, u32 body_len, u32 sum)
{
	u32 end, size;

	if (!p || !face)
		return 0;
	end = start_header(p, face);
	size = fields_size(p, fields);
	if (unlikely(tlv_size(size + tlv_size(body_len)) > face->mtu) && fields & WITH_ULC) {
		fields &= ~WITH_ULC;
		size -= ULC_SIZE;
	}
	if (size)
		end = put_link_fields(p, end, fields, size, body_len);
	if (end - face->header_len + body_len > face->mtu)
		return 0;
	return finish_header(p, face, end, body_len, sum);
}

/* The link-layer fields that travel on with the packet in hand. */
INLINE u32 fields_of(struct packet *p)
{
	if (p->is.type == T_DATA)
		return WITH_ULC | (p->is.flags & (NO_CACHE | MARKED));
	return p->is.flags & (IS_NACK | MARKED);
}

INLINE u32 sum_for(struct packet *p, const struct face *face)
{
	return face->kind == FACE_ETHER ? 0 : body_sum(p);
}

INLINE u32 header_for_body(struct packet *p, const struct face *face)
{
	return build_header(p, face, fields_of(p), p->is.body_len, sum_for(p, face));
}
