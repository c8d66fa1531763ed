/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What comes back from upstream: Data, its pieces, and Nacks, for the faces that wait. */
#pragma once

#include "front.h"
#include "nack.h"

INLINE enum reason unsolicited(struct packet *p)
{
	enum reason flaw = name_check(p);

	return flaw == MALFORMED || flaw == SCOPE ? flaw : UNSOLICITED;
}

/* With no egress hook to see the host's Interests, a PitToken tells: the node sends none upstream.
 */
INLINE bool may_be_shared(struct packet *p)
{
	return config.front ? note_of(p->hash, NOTE_ASKED) : unlikely(p->is.token_len);
}

INLINE bool host_asked(struct __sk_buff *skb, struct packet *p)
{
	return may_be_shared(p) && forwarder_for(skb, p) == FORWARDER_PRESENT;
}

/* Learns from Data that was waited for, under the name in p->key. */
STAGE int learn(struct packet *p)
{
	if (!p)
		return 0;
	cost_learn(p);
	if (p->key.len != p->is.name_len)
		store_admit(p);
	store_offer(p);
	return 0;
}

/* XDP has one frame to give, so it takes only Data that one face waits for. */
INLINE enum reason deliver_one(struct xdp_md *xdp, struct packet *p)
{
	struct place first = p->taken;
	struct key key = p->key;

	pending_address(p, first);
	if (!can_reach(HOOK_XDP, p, p->to.face) || may_be_shared(p) || pending_peek(p) ||
	    !send_from_xdp(xdp, p, face_at(p->to.face))) {
		pending_put_back(first);
		return DEFER;
	}
	p->key = key;
	learn(p);
	pending_remove(first);
	COUNT(p->to.face, data_sent, 1);
	return DELIVERED;
}

static long deliver_next(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	bool more;

	pending_address(p, p->taken);
	pending_remove(p->taken);
	more = index < MAX_WAITERS - 1 && pending_take(p);
	if (p->is.type != T_DATA) {
		/* Each face is to recognise its own Interest. */
		WORD(u32, byte_at(p, p->is.nonce)) = p->to.nonce;
		p->is.sum = 0;
		send_nack(loop->ctx, p, !more);
	} else if (send_body(loop->ctx, p, face_at(p->to.face), !more)) {
		COUNT(p->to.face, data_sent, 1);
		loop->result = DELIVERED;
	}
	return more ? 0 : 1;
}

/* Serves p->taken, and then every other record that the packet satisfies. */
INLINE enum reason deliver_each(struct __sk_buff *skb, struct packet *p, enum reason otherwise)
{
	struct loop loop = { .p = p, .ctx = skb, .result = otherwise };

	bpf_loop(MAX_WAITERS, deliver_next, &loop, 0);
	return loop.result;
}

INLINE enum reason deliver_all(struct __sk_buff *skb, struct packet *p)
{
	/* The copy arrives once nobody here waits for it, and so goes to the host. */
	if (host_asked(skb, p))
		bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
	learn(p);
	return deliver_each(skb, p, SEND_FAILED);
}

/* A Nack counts if it comes by the face that its Interest went to, which was not a group. */
INLINE enum reason deliver_nack(struct __sk_buff *skb, struct packet *p)
{
	p->upstream = p->is.face;
	if (config.router && !face_at(p->is.face)->group && pending_has_twin(p) && pending_take(p))
		return deliver_each(skb, p, NACK_DELIVERED);
	return name_check(p) == MALFORMED ? MALFORMED : NACK;
}

/*
 * Takes a piece. The first tells whether the Data is waited for; pieces of anything else also go
 * to the host, as do pieces that overtake the first.
 */
STAGE int take_piece(struct __sk_buff *skb, struct packet *p)
{
	bool claimed = false;

	if (!p)
		return FRAGMENT;
	p->upstream = p->is.face;
	if (starts_data(p)) {
		if (config.router && !p->is.set_aside && pending_peek(p))
			claimed = !host_asked(skb, p);
		else
			front_arrival(p);
	}
	if (!config.router || p->is.set_aside)
		return p->is.set_aside ?: FRAGMENT;
	return reassemble(p, false, claimed);
}

/* Returns CONTINUE with a whole Data in hand. An IP datagram may itself hold an NDNLP piece. */
INLINE enum reason on_piece(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason = take_piece(skb, p);

	if (reason == PIECE)
		reason = take_piece(skb, p);
	return reason == PIECE || (!reason && p->is.type != T_DATA) ? FRAGMENT : reason;
}
