/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* From a frame to its face and its NDN bytes, and whether they are intact. */
#pragma once

#include "checksum.h"
#include "face.h"
#include "ip.h"

INLINE enum reason parse_ether(struct packet *p)
{
	struct face_key key = { .link = p->link | FACE_ETHER };

	key.addresses[0] = first_bytes(WORD(u64, p->frame), 6);
	key.addresses[1] = first_bytes(WORD(u64, p->frame + 6), 6);
	p->at = ETH_HEADER;
	p->end = p->frame_len;
	return face_of(p, &key, 2);
}

/* Reads an IP payload that runs from p->is.udp to p->end, and starts at an offset in its datagram.
 */
INLINE enum reason parse_udp(struct packet *p, struct face_key *key, const u32 words, u32 id,
			     u32 offset, bool more)
{
	struct udp *udp = (void *)byte_at(p, p->is.udp);
	u32 len = p->end - p->is.udp;
	enum reason reason;

	if (!offset) {
		key->ports = WORD(u32, udp);
		reason = face_of(p, key, words);
		if (reason)
			return reason;
	}
	p->at = p->is.udp + sizeof(*udp);
	if (p->end > p->frame_len || p->end < (offset ? p->is.udp + 1 : p->at))
		return MALFORMED;
	if (likely(!offset && !more))
		return bpf_ntohs(udp->len) == len ? CONTINUE : MALFORMED;
	p->piece = (struct arrival){
		.id = id,
		.ip = true,
		.from = p->is.udp,
		.len = len,
		.start = offset,
		.end = offset + len,
		.total = more ? 0 : offset + len,
	};
	return PIECE;
}

STAGE int parse_ip4(struct packet *p)
{
	struct face_key key = {};
	enum reason reason;
	struct ip4 *ip;
	u32 header_len;
	u64 sum;

	if (!p)
		return MALFORMED;
	ip = (void *)p->frame + ETH_HEADER;
	header_len = ip4_header_len(ip);
	if (ip->version_len >> 4 != 4 || header_len < sizeof(*ip))
		return MALFORMED;
	key.link = p->link | FACE_UDP4;
	key.addresses[0] = WORD(u64, &ip->source);
	p->is.udp = ETH_HEADER + header_len;
	p->end = ETH_HEADER + bpf_ntohs(ip->len);
	p->pseudo = words_sum(&ip->source, 8);
	reason = parse_udp(p, &key, 1, ip->id, 8 * bpf_ntohs(ip->fragment & IP4_OFFSET),
			   ip->fragment & IP4_MORE);
	if (reason != CONTINUE && reason != PIECE)
		return reason;
	sum = likely(header_len == sizeof(*ip)) ? words_sum(ip, sizeof(*ip)) :
						  frame_sum(p, ETH_HEADER, header_len);
	return fold(sum) == 0xffff ? reason : BAD_CHECKSUM;
}

STAGE int parse_ip6(struct packet *p)
{
	struct ip6_fragment fragment = {};
	struct face_key key = {};
	struct ip6 *ip;

	if (!p)
		return MALFORMED;
	ip = (void *)p->frame + ETH_HEADER;
	if (ip->version >> 4 != 6)
		return MALFORMED;
	key.link = p->link | FACE_UDP6;
	copy_words(key.addresses, ip->source, 32);
	p->is.udp = ETH_HEADER + sizeof(*ip);
	p->end = p->is.udp + bpf_ntohs(ip->len);
	p->pseudo = words_sum(ip->source, 32);
	if (ip->next == PROTO_FRAGMENT) {
		fragment = *(struct ip6_fragment *)(ip + 1);
		p->is.udp += sizeof(fragment);
	}
	return parse_udp(p, &key, 4, fragment.id, bpf_ntohs(fragment.fragment & IP6_OFFSET),
			 fragment.fragment & IP6_MORE);
}

INLINE u16 frame_type(struct packet *p)
{
	return WORD(u16, p->frame + ETH_TYPE);
}

/* Finds the face, and leaves p->at and p->end around the NDN bytes. */
STAGE int parse_link(struct packet *p)
{
	if (!p)
		return MALFORMED;
	if (frame_type(p) == TYPE_NDN)
		return parse_ether(p);
	return frame_type(p) == TYPE_IP4 ? parse_ip4(p) : parse_ip6(p);
}

/*
 * Checks the UDP checksum of a parsed packet. A sender on the same machine leaves only the
 * pseudo-header's sum there, for hardware that a veth does not have; such bytes never met a wire.
 */
STAGE int check_udp(struct packet *p)
{
	struct udp *udp;
	u32 head;
	u64 sum;

	if (!p)
		return MALFORMED;
	udp = (void *)byte_at(p, p->is.udp);
	sum = p->pseudo + bpf_htons(PROTO_UDP) + udp->len;
	if (!udp->check)
		return frame_type(p) == TYPE_IP4 ? CONTINUE : BAD_CHECKSUM;
	if (udp->check == fold(sum)) {
		p->is.flags |= UNFINISHED;
		return CONTINUE;
	}
	head = p->is.body - p->is.udp;
	sum += frame_sum(p, p->is.udp, head) + sum_at(body_sum(p), head);
	return fold(sum) == 0xffff ? CONTINUE : BAD_CHECKSUM;
}
