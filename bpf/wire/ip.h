/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Ethernet, IP and UDP headers, and whether a frame carries NDN. */
#pragma once

#include "../core/frame.h"

#define ETH_HEADER	 14
#define ETH_TYPE	 12
#define ETH_MIN		 60
#define TYPE_NDN	 bpf_htons(0x8624)
#define TYPE_IP4	 bpf_htons(0x0800)
#define TYPE_IP6	 bpf_htons(0x86dd)
#define TYPE_VLAN	 bpf_htons(0x8100)
#define VLAN_ID		 0xfff
#define PROTO_UDP	 17
#define PROTO_FRAGMENT	 44
#define IP4_DONT	 bpf_htons(0x4000)
#define IP4_MORE	 bpf_htons(0x2000)
#define IP4_OFFSET	 bpf_htons(0x1fff)
#define IP6_MORE	 bpf_htons(1)
#define IP6_OFFSET	 bpf_htons(0xfff8)
#define MAX_LINK_HEADERS (ETH_HEADER + 60 + 8) /* with IPv4 options and UDP */

struct ip4 {
	u8 version_len, tos;
	u16 len, id, fragment;
	u8 ttl, protocol;
	u16 check;
	u32 source, destination;
};

struct ip6 {
	u8 version, flow[3];
	u16 len;
	u8 next, hops;
	u32 source[4], destination[4];
};

struct ip6_fragment {
	u8 next, unused;
	u16 fragment;
	u32 id;
};

struct udp {
	u16 source, destination, len, check;
};

/* The start of a frame. */
struct head {
	u8 bytes[MAX_LINK_HEADERS];
};

INLINE u32 ip4_header_len(const struct ip4 *ip)
{
	return (ip->version_len & 0xf) * 4;
}

INLINE u16 frame_type(const struct frame *frame)
{
	return WORD(u16, frame->bytes + ETH_TYPE);
}

/* Where UDP starts when IP has no options. */
INLINE u32 ip_payload_at(const struct frame *frame)
{
	return ETH_HEADER +
	       (frame_type(frame) == TYPE_IP4 ? sizeof(struct ip4) : sizeof(struct ip6));
}

INLINE bool is_ndn_port(u16 wire)
{
	u16 port = bpf_ntohs(wire);

	return config.ports[port / 8] >> port % 8 & 1;
}

enum traffic {
	TRAFFIC_OTHER,
	TRAFFIC_NDN,
	TRAFFIC_UNTOLD /* the bytes end before the headers do */
};

/*
 * All that other traffic pays for. A later IP fragment has no port, so any may be NDN. The source
 * port counts where the host's own packets matter, which may go to and from any port of a peer.
 */
INLINE enum traffic traffic_in(struct buffer b, const bool by_source)
{
	void *data = b.data, *end = b.end;
	struct ip4 *ip4 = data + ETH_HEADER;
	struct ip6 *ip6 = data + ETH_HEADER;
	struct ip6_fragment *fragment = (void *)(ip6 + 1);
	struct udp *udp = (void *)(ip6 + 1);

	if (data + ETH_HEADER > end)
		return TRAFFIC_UNTOLD;
	switch (WORD(u16, data + ETH_TYPE)) {
	case TYPE_NDN:
		return TRAFFIC_NDN;
	case TYPE_IP4:
		if ((void *)(ip4 + 1) > end)
			return TRAFFIC_UNTOLD;
		if (ip4->protocol != PROTO_UDP)
			return TRAFFIC_OTHER;
		if (ip4->fragment & IP4_OFFSET)
			return config.has_udp ? TRAFFIC_NDN : TRAFFIC_OTHER;
		udp = (void *)ip4 + ip4_header_len(ip4);
		break;
	case TYPE_IP6:
		if ((void *)(fragment + 1) > end)
			return TRAFFIC_UNTOLD;
		if (ip6->next == PROTO_UDP)
			break;
		if (ip6->next != PROTO_FRAGMENT || fragment->next != PROTO_UDP)
			return TRAFFIC_OTHER;
		if (fragment->fragment & IP6_OFFSET)
			return config.has_udp ? TRAFFIC_NDN : TRAFFIC_OTHER;
		udp = (void *)(fragment + 1);
		break;
	default:
		return TRAFFIC_OTHER;
	}
	udp = (void *)opaque((u64)udp);
	if ((void *)(udp + 1) > end)
		return TRAFFIC_UNTOLD;
	return is_ndn_port(udp->destination) || (by_source && is_ndn_port(udp->source)) ?
		       TRAFFIC_NDN :
		       TRAFFIC_OTHER;
}

#define SWAP(type, a, b)                       \
	do {                                   \
		type t_ = WORD(type, a);       \
		WORD(type, a) = WORD(type, b); \
		WORD(type, b) = t_;            \
	} while (0)

/* Swaps sources and destinations, which changes no checksum. A frame for a group stays one. */
STAGE int mirror(struct head *head)
{
	struct ip6_fragment *fragment;
	struct udp *udp = NULL;
	struct ip4 *ip4;
	struct ip6 *ip6;

	if (!head)
		return 0;
	if (!(head->bytes[0] & 1)) {
		SWAP(u32, head->bytes, head->bytes + 6);
		SWAP(u16, head->bytes + 4, head->bytes + 10);
	}
	ip4 = (void *)head + ETH_HEADER;
	ip6 = (void *)head + ETH_HEADER;
	fragment = (void *)(ip6 + 1);
	if (WORD(u16, head->bytes + ETH_TYPE) == TYPE_IP4) {
		SWAP(u32, &ip4->source, &ip4->destination);
		if (!(ip4->fragment & IP4_OFFSET))
			udp = (void *)ip4 + ip4_header_len(ip4);
	} else if (WORD(u16, head->bytes + ETH_TYPE) == TYPE_IP6) {
		SWAP(u64, ip6->source, ip6->destination);
		SWAP(u64, ip6->source + 2, ip6->destination + 2);
		if (ip6->next == PROTO_UDP)
			udp = (void *)(ip6 + 1);
		else if (!(fragment->fragment & IP6_OFFSET))
			udp = (void *)(fragment + 1);
	}
	if (udp)
		SWAP(u16, &udp->source, &udp->destination);
	return 0;
}
