/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The headers of an outgoing frame: the face's own, then the link layer's fields. */
#pragma once

#include "link.h"
#include "tlv.h"

#define ULC_SIZE    8
#define HEADER_MASK 127

INLINE u8 *header_at(struct packet *p, u32 offset)
{
	return p->header + masked(offset, HEADER_MASK);
}

/* The size of an LpPacket's value, less ULC. */
INLINE u32 link_len(struct packet *p, u32 body_len)
{
	return (p->to.token.len ? 2 + p->to.token.len : 0) + tlv_size(body_len);
}

INLINE u32 put_link_fields(struct packet *p, u32 at, u32 mtu, u32 body_len, u32 ulc)
{
	u32 len = link_len(p, body_len);
	bool with_ulc = tlv_size(len + ULC_SIZE) <= mtu;

	if (!with_ulc && !p->to.token.len)
		return at;
	at += tlv_put(header_at(p, at), T_LP_PACKET, with_ulc ? len + ULC_SIZE : len);
	if (p->to.token.len) {
		at += tlv_put(header_at(p, at), T_PIT_TOKEN, (u8)p->to.token.len & 63);
		token_copy(header_at(p, at), p->to.token.bytes, p->to.token.len);
		at += p->to.token.len;
	}
	if (with_ulc) {
		WORD(u64, header_at(p, at)) = bpf_cpu_to_be64(
			(u64)TLV_U16 << 56 | (u64)config.ulc_type << 40 | 4ULL << 32 | ulc);
		at += ULC_SIZE;
	}
	return at + tlv_put(header_at(p, at), T_FRAGMENT, body_len);
}

INLINE void put_udp4(struct packet *p, const struct face *face, u32 end, u32 body_len, u16 body_sum)
{
	struct ip4 *ip = (void *)p->header + ETH_HEADER;
	struct udp *udp = (void *)(ip + 1);
	u32 fields = end - face->header_len, i;
	u64 sum = face->udp_sum + sum_at(body_sum, fields);
	const u8 *field = (void *)(udp + 1);

	udp->len = bpf_htons(sizeof(*udp) + fields + body_len);
	ip->len = bpf_htons(sizeof(*ip) + sizeof(*udp) + fields + body_len);
	ip->check = ~fold(face->ip_sum + ip->len);

	WORD(u32, header_at(p, end)) = 0;
	for (i = 0; i < 64 && i < opaque(fields); i += 4)
		sum += WORD(u32, field + i);
	udp->check = (u16)~fold(sum + 2 * udp->len) ?: 0xffff;
}

/*
 * Builds p->header for a body going to p->to, and returns its size, or 0 if the frame would pass
 * the MTU. An Interest goes bare, and Data with its token and, where there is room, ULC.
 */
STAGE u32 build_header(struct packet *p, u32 type, u32 body_len, u32 body_sum, u32 ulc)
{
	const struct face *face;
	u32 end;

	if (!p)
		return 0;
	face = face_at(p->to.face);
	copy_words(p->header, face->header, 16);
	if (face->kind != FACE_ETHER)
		copy_words(p->header + 16, face->header + 16, MAX_HEADER - 16);
	end = face->header_len;
	if (type == T_DATA)
		end = put_link_fields(p, end, face->mtu, body_len, ulc);
	if (end - face->header_len + body_len > face->mtu)
		return 0;
	if (face->kind == FACE_UDP4)
		put_udp4(p, face, end, body_len, body_sum);
	return end;
}

/* The same for the packet in hand. */
INLINE u32 header_for_body(struct packet *p)
{
	u32 sum = face_at(p->to.face)->kind != FACE_ETHER ? body_sum(p) : 0;

	return build_header(p, p->is.type, p->is.body_len, sum, p->is.ulc);
}
