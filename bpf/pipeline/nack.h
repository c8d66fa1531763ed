/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Nacks: a router tells a neighbour of each Interest that nobody here will serve. */
#pragma once

#include "packet.h"

enum {
	NACK_CONGESTION = 50,
	NACK_DUPLICATE = 100,
	NACK_NO_ROUTE = 150
};

/* Whether a socket on the host would receive the datagram. */
STAGE int has_socket(struct __sk_buff *skb, const struct rx *rx)
{
	struct bpf_sock_tuple tuple = {};
	struct bpf_sock *socket;
	u32 ports;

	if (!rx)
		return false;
	ports = WORD(u32, byte_at(&rx->frame, rx->udp));
	if (frame_type(&rx->frame) == TYPE_IP4) {
		WORD(u64, &tuple) =
			WORD(u64, rx->frame.bytes + ETH_HEADER + offsetof(struct ip4, source));
		WORD(u32, &tuple.ipv4.sport) = ports;
		socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS, 0);
	} else {
		copy_words(&tuple, rx->frame.bytes + ETH_HEADER + offsetof(struct ip6, source), 32);
		WORD(u32, &tuple.ipv6.sport) = ports;
		socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv6), BPF_F_CURRENT_NETNS, 0);
	}
	if (!socket)
		return false;
	bpf_sk_release(socket);
	return true;
}

/* Whether a forwarder on the host would get the frame. For Ethernet there is no way to ask. */
INLINE enum forwarder forwarder_for(struct __sk_buff *skb, const struct rx *rx)
{
	if (config.forwarder != FORWARDER_UNKNOWN)
		return config.forwarder;
	if (rx->udp)
		return has_socket(skb, rx) ? FORWARDER_PRESENT : FORWARDER_ABSENT;
	return config.front ? FORWARDER_PRESENT : FORWARDER_UNKNOWN;
}

/*
 * With no socket to take a datagram the host would send an ICMP error, for which peers close the
 * face. So what any healthy link carries now and then stops here.
 */
INLINE void spare_icmp(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	bool usual = reason == UNSOLICITED || reason == NACK || reason == LINK_CONTROL ||
		     (reason == FRAGMENT && !p->rx.piece.ip);

	if (usual && p->rx.udp && face_at(p->rx.face)->kind != FACE_OPEN &&
	    forwarder_for(skb, &p->rx) == FORWARDER_ABSENT)
		p->tx.kept_from_host = true;
}

/* Sends the Nack, if any, that an Interest's outcome calls for. As in NFD, a group gets none:
 * another of its members may answer. */
STAGE int refuse(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	enum forwarder forwarder = FORWARDER_ABSENT;

	if (!p || !p->parsed.nonce || p->parsed.flags & IS_NACK ||
	    face_at(p->rx.face)->kind == FACE_OPEN)
		return 0;
	switch (reason) {
	case LOOP:
		if (pending_twin_face(&p->pending) == p->rx.face)
			return 0;
		p->tx.nack = NACK_DUPLICATE;
		break;
	case PENDING_FULL:
		p->tx.nack = NACK_CONGESTION;
		break;
	case NO_ROUTE:
	case FACE_DOWN:
	case FRAGMENT:
	case HOP_LIMIT:
	case LINK_CONTROL:
	case OVERSIZED:
	case UNSUPPORTED:
	case SCOPE:
		forwarder = forwarder_for(skb, &p->rx);
		if (forwarder == FORWARDER_PRESENT ||
		    name_is_localhost(name_of(&p->rx, &p->parsed)) ||
		    (forwarder == FORWARDER_UNKNOWN && reason != NO_ROUTE))
			return 0;
		p->tx.nack = NACK_NO_ROUTE;
		break;
	default:
		return 0;
	}
	requester(&p->tx.to, &p->rx, &p->parsed);
	p->tx.fields = IS_NACK;
	if (!face_at(p->rx.face)->group &&
	    send_body(skb, HOOK_TC, p, forwarder == FORWARDER_ABSENT))
		COUNT(p->rx.face, nacks_sent, 1);
	/* In doubt, the host gets the Interest as well. */
	if (forwarder == FORWARDER_UNKNOWN)
		frame_restore(skb, HOOK_TC, &p->tx, &p->rx);
	return 0;
}
