/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A next hop that draws an ICMP error is passed over for a while. The host gets the error too. */
#pragma once

#include "packet.h"

#define UNREACHABLE_MS 5000

#define PROTO_ICMP	  1
#define PROTO_ICMP6	  58
#define ICMP_HEADER	  8
#define ICMP_UNREACHABLE  3
#define ICMP_NEEDS_FRAG	  4 /* a code of that, which tells only of the path's MTU */
#define ICMP6_UNREACHABLE 1

/* If a frame says that a destination is unreachable, returns where it quotes the packet; or 0. */
INLINE u32 icmp_quote_at(struct buffer b)
{
	struct ip4 *ip4 = (void *)b.data + ETH_HEADER;
	struct ip6 *ip6 = (void *)b.data + ETH_HEADER;
	u8 *icmp4 = (void *)(ip4 + 1), *icmp6 = (void *)(ip6 + 1);

	if (icmp4 + 2 > b.end)
		return 0;
	if (WORD(u16, b.data + ETH_TYPE) == TYPE_IP4 && ip4->protocol == PROTO_ICMP &&
	    ip4->version_len == 0x45 && icmp4[0] == ICMP_UNREACHABLE && icmp4[1] != ICMP_NEEDS_FRAG)
		return ETH_HEADER + sizeof(*ip4) + ICMP_HEADER;
	if (WORD(u16, b.data + ETH_TYPE) == TYPE_IP6 && ip6->next == PROTO_ICMP6 &&
	    icmp6 + 1 <= b.end && icmp6[0] == ICMP6_UNREACHABLE)
		return ETH_HEADER + sizeof(*ip6) + ICMP_HEADER;
	return 0;
}

/* Turned round, the quoted packet finds its face as the neighbour's own would. */
STAGE int on_icmp_error(struct __sk_buff *skb, struct packet *p)
{
	u32 at = icmp_quote_at(buffer_of(skb, HOOK_TC));
	u64 len = opaque(min(skb->len - at, MAX_LINK_HEADERS - ETH_HEADER) - 1);
	struct face *face;

	if (!p || len >= MAX_LINK_HEADERS || begin(skb, HOOK_TC, p, skb->len, skb_link(skb)) ||
	    bpf_skb_load_bytes(skb, at, p->rx.frame.bytes + ETH_HEADER, len + 1) ||
	    traffic_in((struct buffer){ p->rx.frame.bytes, p->rx.frame.bytes + MAX_LINK_HEADERS },
		       true) != TRAFFIC_NDN)
		return 0;
	mirror((void *)p->rx.frame.bytes);
	parse_link(&p->rx, &p->cursor);
	face = face_at(p->rx.key.link ? face_of(&p->cpu.hints, &p->rx.key) : 0);
	if (face->id && !is_channel(face))
		face->unreachable_until = p->rx.now + jiffies(UNREACHABLE_MS);
	return 0;
}
