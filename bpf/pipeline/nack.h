/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Nacks: a router tells a neighbour of each Interest that nobody here or upstream will serve. */
#pragma once

#include "../front/host_interests.h"
#include "host.h"
#include "splice.h"

enum {
	NACK_CONGESTION = 50,
	NACK_DUPLICATE = 100,
	NACK_NO_ROUTE = 150
};

/*
 * Sends the Nack, if any, that an Interest's outcome calls for. As in NFD, a group gets none:
 * another of its members may answer. Nor does the multicast strategy send any.
 */
STAGE int refuse(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	enum forwarder forwarder = FORWARDER_ABSENT;

	if (!p || p->parsed.type != T_INTEREST || !p->parsed.nonce_offset ||
	    p->parsed.flags & IS_NACK || is_open(p->rx.face) || config.follows)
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
		if (p->hops.route.strategy == STRATEGY_MULTICAST)
			return 0;
		__attribute__((fallthrough));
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

/* Each face gets back the Interest that it sent, or at least its nonce. */
static long relay_next(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	u32 len = record_fields((void *)p->tx.header, p->pit.taken.slot);
	bool more;

	record_target(&p->tx.to, p->pit.taken.slot);
	pit_erase(p->pit.taken, p->pit.selectors, &p->rx, &p->parsed);
	if (len)
		splice_interest(p, p->parsed.name + p->parsed.name_len, fields_len(&p->parsed),
				len);
	WORD(u32, byte_at(&p->rx.frame, p->parsed.nonce)) = p->tx.to.nonce;
	p->parsed.sum = 0;
	more = index < MAX_DOWNSTREAMS - 1 && take_in_record(p);
	if (p->tx.to.face && !face_at(p->tx.to.face)->address.group &&
	    send_on(loop->skb, HOOK_TC, p, !more))
		COUNT(p->tx.to.face, nacks_sent, 1);
	return more ? 0 : 1;
}

/*
 * A Nack counts if it comes by a face that its Interest went to, which was not a group. If the host
 * has asked too, the neighbour sends one Nack for both, with either nonce.
 */
STAGE int relay_nack(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason = NACK;
	bool shared;

	if (!p)
		return MALFORMED;
	shared = config.follows && host_asked_for(p->parsed.hash, p->rx.now) > MAYBE_ASKED;
	pit_answer_from(&p->pit, p->rx.face);
	if (config.router && !face_at(p->rx.face)->address.group)
		reason = pit_mark_nacked(&p->pit, &p->rx, &p->parsed, shared);
	if (reason == AGGREGATED && !shared)
		return reason;
	if (reason || !take_in_record(p))
		return flaw_in_name(p) == MALFORMED ? MALFORMED : NACK;
	if (shared) /* it arrives once nobody here waits for it */
		bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
	bpf_loop(MAX_DOWNSTREAMS, relay_next, &(struct loop){ .p = p, .skb = skb }, 0);
	return NACK_DELIVERED;
}
