/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Nacks: a router tells a neighbour of each Interest that nobody here will serve. */
#pragma once

#include "pending.h"
#include "send.h"

enum {
	NACK_CONGESTION = 50,
	NACK_DUPLICATE = 100,
	NACK_NO_ROUTE = 150
};

/* Whether a socket on the host would receive the datagram. */
STAGE int has_socket(struct __sk_buff *skb, struct packet *p)
{
	struct bpf_sock_tuple tuple = {};
	struct bpf_sock *socket;
	u32 ports;

	if (!p)
		return false;
	ports = WORD(u32, byte_at(p, p->is.udp));
	if (frame_type(p) == TYPE_IP4) {
		WORD(u64, &tuple) = WORD(u64, p->frame + ETH_HEADER + offsetof(struct ip4, source));
		WORD(u32, &tuple.ipv4.sport) = ports;
		socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS, 0);
	} else {
		copy_words(&tuple, p->frame + ETH_HEADER + offsetof(struct ip6, source), 32);
		WORD(u32, &tuple.ipv6.sport) = ports;
		socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv6), BPF_F_CURRENT_NETNS, 0);
	}
	if (!socket)
		return false;
	bpf_sk_release(socket);
	return true;
}

/* Whether a forwarder on the host would get the frame. For Ethernet there is no way to ask. */
INLINE enum forwarder forwarder_for(struct __sk_buff *skb, struct packet *p)
{
	if (config.forwarder != FORWARDER_UNKNOWN)
		return config.forwarder;
	if (p->is.udp)
		return has_socket(skb, p) ? FORWARDER_PRESENT : FORWARDER_ABSENT;
	return config.front ? FORWARDER_PRESENT : FORWARDER_UNKNOWN;
}

/*
 * With no socket to take a datagram the host would send an ICMP error, for which peers close the
 * face. So what any healthy link carries now and then stops here.
 */
INLINE void spare_icmp(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	bool usual = reason == UNSOLICITED || reason == NACK || reason == LINK_CONTROL ||
		     (reason == FRAGMENT && !p->piece.ip);

	if (usual && p->is.udp && face_at(p->is.face)->kind != FACE_OPEN &&
	    forwarder_for(skb, p) == FORWARDER_ABSENT)
		p->is.flags |= SPENT;
}

/* As in NFD, a group gets no Nack: another of its members may answer. */
INLINE bool send_nack(struct __sk_buff *skb, struct packet *p, bool last)
{
	const struct face *face = face_at(p->to.face);

	if (face->group || !send_body(skb, p, face, last))
		return false;
	COUNT(p->to.face, nacks_sent, 1);
	return true;
}

/* Sends the Nack, if any, that an Interest's outcome calls for. */
STAGE int refuse(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	enum forwarder forwarder = FORWARDER_ABSENT;

	if (!p || !p->is.nonce || p->is.flags & IS_NACK || face_at(p->is.face)->kind == FACE_OPEN)
		return 0;
	switch (reason) {
	case LOOP:
		if (pending_twin_face(p) == p->is.face)
			return 0;
		p->nack = NACK_DUPLICATE;
		break;
	case PENDING_FULL:
		p->nack = NACK_CONGESTION;
		break;
	case NO_ROUTE:
	case FACE_DOWN:
	case FRAGMENT:
	case HOP_LIMIT:
	case LINK_CONTROL:
	case OVERSIZED:
	case UNSUPPORTED:
	case SCOPE:
		forwarder = forwarder_for(skb, p);
		if (forwarder == FORWARDER_PRESENT || name_is_localhost(p) ||
		    (forwarder == FORWARDER_UNKNOWN && reason != NO_ROUTE))
			return 0;
		p->nack = NACK_NO_ROUTE;
		break;
	default:
		return 0;
	}
	requester(p, &p->to);
	p->is.flags = (p->is.flags & ~MARKED) | IS_NACK;
	send_nack(skb, p, forwarder == FORWARDER_ABSENT);
	/* In doubt, the host gets the Interest as well. */
	if (forwarder == FORWARDER_UNKNOWN)
		frame_restore(skb, HOOK_TC, p);
	return 0;
}
