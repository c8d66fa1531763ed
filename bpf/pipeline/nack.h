/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Nacks: a router tells a neighbour of each Interest that nobody here will serve. */
#pragma once

#include "host.h"

enum {
	NACK_CONGESTION = 50,
	NACK_DUPLICATE = 100,
	NACK_NO_ROUTE = 150
};

/*
 * Sends the Nack, if any, that an Interest's outcome calls for. As in NFD, a group gets none:
 * another of its members may answer.
 */
STAGE int refuse(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	enum forwarder forwarder = FORWARDER_ABSENT;

	if (!p || p->parsed.type != T_INTEREST || !p->parsed.nonce_offset ||
	    p->parsed.flags & IS_NACK || is_open(p->rx.face))
		return 0;
	switch (reason) {
	case LOOP:
		p->tx.nack = NACK_DUPLICATE;
		break;
	case PENDING_FULL:
		p->tx.nack = NACK_CONGESTION;
		break;
	case NO_ROUTE:
	case FACE_DOWN:
	case HOP_LIMIT:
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
	/* A reassembled packet cannot be put back, so its last fragment arrives again, alone. */
	if (forwarder == FORWARDER_UNKNOWN && !p->rx.len) {
		bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
		forwarder = FORWARDER_ABSENT;
		p->tx.kept_from_host = true;
	}
	requester(&p->tx.to, &p->rx, &p->parsed);
	p->tx.fields = IS_NACK;
	if (!face_at(p->rx.face)->address.group &&
	    !(face_at(p->rx.face)->on_demand && p->rx.frame.bytes[0] & 1) &&
	    send_body(skb, HOOK_TC, p, forwarder == FORWARDER_ABSENT))
		COUNT(p->rx.face, nacks_sent, 1);
	/* In doubt, the host gets the Interest as well. */
	if (forwarder == FORWARDER_UNKNOWN)
		frame_restore(skb, HOOK_TC, &p->tx, &p->rx);
	return 0;
}
