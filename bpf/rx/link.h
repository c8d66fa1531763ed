/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* From a frame to its addresses and its NDN bytes, and whether they are intact. */
#pragma once

#include "parsed.h"

INLINE enum reason parse_ether(struct rx *rx, struct cursor *cursor)
{
	/* Whole words of the copy, which a CPU can take straight from the stores that made it. */
	u64 first = WORD(u64, rx->frame.bytes), source = WORD(u32, rx->frame.bytes + 8);

	rx->key = (struct face_key){
		.link = rx->link | FACE_ETHER,
		.addresses = { first_bytes(first, 6), first >> 48 | source << 16 },
	};
	cursor->at = ETH_HEADER;
	cursor->end = rx->len;
	return CONTINUE;
}

/* Reads an IP payload that runs from rx->udp to the cursor's end, at an offset in its datagram. */
INLINE enum reason parse_udp(struct rx *rx, struct cursor *cursor, enum face_kind kind, u32 id,
			     u32 offset, bool more)
{
	struct udp *udp = (void *)byte_at(&rx->frame, rx->udp);
	u32 len = cursor->end - rx->udp;

	if (!offset) {
		rx->key.link = rx->link | kind;
		rx->key.ports = WORD(u32, udp);
	}
	cursor->at = rx->udp + sizeof(*udp);
	if (cursor->end > rx->len || cursor->end < (offset ? rx->udp + 1 : cursor->at))
		return MALFORMED;
	if (likely(!offset && !more))
		return bpf_ntohs(udp->len) == len ? CONTINUE : MALFORMED;
	rx->fragment = (struct rx_fragment){
		.id = id,
		.ip = true,
		.from = rx->udp,
		.len = len,
		.start = offset,
		.end = offset + len,
		.total = more ? 0 : offset + len,
	};
	return TO_REASSEMBLE;
}

INLINE enum reason parse_ip4(struct rx *rx, struct cursor *cursor)
{
	struct ip4 *ip = (void *)rx->frame.bytes + ETH_HEADER;
	u32 header_len = ip4_header_len(ip);
	enum reason reason;
	u64 sum;

	if (ip->version_len >> 4 != 4 || header_len < sizeof(*ip))
		return MALFORMED;
	rx->key.addresses[0] = WORD(u64, &ip->source);
	rx->udp = ETH_HEADER + header_len;
	rx->pseudo = words_sum(&ip->source, 8);
	cursor->end = ETH_HEADER + bpf_ntohs(ip->len);
	reason = parse_udp(rx, cursor, FACE_UDP4, ip->id, 8 * bpf_ntohs(ip->fragment & IP4_OFFSET),
			   ip->fragment & IP4_MORE);
	if (reason == MALFORMED)
		return reason;
	sum = likely(header_len == sizeof(*ip)) ? words_sum(ip, sizeof(*ip)) :
						  frame_sum(&rx->frame, ETH_HEADER, header_len);
	return fold(sum) == 0xffff ? reason : BAD_CHECKSUM;
}

INLINE enum reason parse_ip6(struct rx *rx, struct cursor *cursor)
{
	struct ip6 *ip = (void *)rx->frame.bytes + ETH_HEADER;
	struct ip6_fragment fragment = {};

	if (ip->version >> 4 != 6)
		return MALFORMED;
	copy_words(rx->key.addresses, ip->source, 32);
	rx->udp = ETH_HEADER + sizeof(*ip);
	rx->pseudo = words_sum(ip->source, 32);
	cursor->end = rx->udp + bpf_ntohs(ip->len);
	if (ip->next == PROTO_FRAGMENT) {
		fragment = *(struct ip6_fragment *)(ip + 1);
		rx->udp += sizeof(fragment);
	}
	return parse_udp(rx, cursor, FACE_UDP6, fragment.id,
			 bpf_ntohs(fragment.fragment & IP6_OFFSET), fragment.fragment & IP6_MORE);
}

STAGE int parse_ip_six(struct rx *rx, struct cursor *cursor)
{
	return rx && cursor ? parse_ip6(rx, cursor) : MALFORMED;
}

/*
 * Fills in rx->key, even for a frame that is cut short, and puts the cursor around the NDN bytes.
 */
INLINE enum reason parse_link(struct rx *rx, struct cursor *cursor)
{
	if (likely(frame_type(&rx->frame) == TYPE_NDN))
		return parse_ether(rx, cursor);
	rx->key = (struct face_key){};
	return frame_type(&rx->frame) == TYPE_IP4 ? parse_ip4(rx, cursor) :
						    parse_ip_six(rx, cursor);
}

/*
 * Checks the UDP checksum of a parsed packet. A sender on the same machine leaves only the
 * pseudo-header's sum there, for hardware that a veth does not have; such bytes never met a wire.
 * From a wire, one damaged packet in 65,536 looks the same.
 */
INLINE enum reason verify_udp(struct rx *rx, struct parsed *parsed, const bool is_short)
{
	struct udp *udp;
	u32 head;
	u64 sum;

	udp = (void *)byte_at(&rx->frame, rx->udp);
	sum = rx->pseudo + bpf_htons(PROTO_UDP) + udp->len;
	if (!udp->check)
		return frame_type(&rx->frame) == TYPE_IP4 ? CONTINUE : BAD_CHECKSUM;
	if (udp->check == fold(sum) && (!settings_of(rx->face)->wired || rx->hook == HOOK_EGRESS)) {
		rx->offloaded = true;
		return CONTINUE;
	}
	/* What the host sends has met no wire either. */
	if (!is_short && rx->hook == HOOK_EGRESS)
		return CONTINUE;
	head = parsed->body - rx->udp;
	if (is_short) {
		parsed->sum = fold(short_sum(&rx->frame, parsed->body, parsed->body_len));
		sum += short_sum(&rx->frame, rx->udp, head) + sum_at(parsed->sum, head);
	} else {
		sum += frame_sum(&rx->frame, rx->udp, head) + sum_at(body_sum(rx, parsed), head);
	}
	return fold(sum) == 0xffff ? CONTINUE : BAD_CHECKSUM;
}

STAGE int check_udp(struct rx *rx, struct parsed *parsed)
{
	return rx && parsed ? verify_udp(rx, parsed, false) : MALFORMED;
}
