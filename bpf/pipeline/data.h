/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What comes back from upstream: Data, its pieces, and Nacks, for the faces that wait. */
#pragma once

#include "front_arrival.h"
#include "nack.h"

INLINE enum reason unsolicited(struct packet *p)
{
	enum reason flaw = flaw_in_name(p);

	return flaw == MALFORMED || flaw == SCOPE ? flaw : UNSOLICITED;
}

/* With no egress hook to see the host's Interests, a PitToken tells: the node sends none upstream.
 */
INLINE bool may_be_shared(struct packet *p)
{
	return config.front ? note_of(p->parsed.hash, NOTE_ASKED) : unlikely(p->parsed.token_len);
}

INLINE bool host_asked(struct __sk_buff *skb, struct packet *p)
{
	return may_be_shared(p) && forwarder_for(skb, &p->rx) == FORWARDER_PRESENT;
}

/* Learns from Data that was waited for under a name: its own, or a prefix that was checked. */
STAGE int learn(struct packet *p, u64 hash, u32 len)
{
	bool storable = true;
	u64 until;

	if (!p)
		return 0;
	cost_learn(&p->cpu.sampler, &p->cost, &p->rx, p->parsed.hash);
	/* Rounded down, so that nothing stale passes for fresh. */
	until = p->parsed.period ? p->rx.now + jiffies(p->parsed.period) : 0;
	if (len != p->parsed.name_len && (storable = !flaw_in_name(p)))
		offer(p, (struct key){ hash, len }, until);
	count_offer(&p->rx, storable && offer(p, whole_name(&p->parsed), until));
	return 0;
}

/* XDP has one frame to give, so it takes only Data that one face waits for. */
INLINE enum reason deliver_one(struct xdp_md *xdp, struct packet *p)
{
	struct place first = p->pending.taken;
	struct key key = p->pending.key;

	pending_address(&p->tx.to, first);
	if (!can_reach(HOOK_XDP, &p->rx, p->tx.to.face) || may_be_shared(p) || is_awaited(p) ||
	    !send_on(xdp, HOOK_XDP, p, true)) {
		pending_put_back(first);
		return DEFER;
	}
	learn(p, key.hash, key.len);
	pending_remove(first);
	COUNT(p->tx.to.face, data_sent, 1);
	return DELIVERED;
}

static long deliver_next(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	bool more;

	pending_address(&p->tx.to, p->pending.taken);
	pending_remove(p->pending.taken);
	more = index < MAX_WAITERS - 1 && take_waiter(p);
	if (p->parsed.type != T_DATA) {
		/* Each face is to recognise its own Interest. */
		WORD(u32, byte_at(&p->rx.frame, p->parsed.nonce)) = p->tx.to.nonce;
		p->parsed.sum = 0;
		if (!face_at(p->tx.to.face)->group && send_on(loop->skb, HOOK_TC, p, !more))
			COUNT(p->tx.to.face, nacks_sent, 1);
	} else if (send_on(loop->skb, HOOK_TC, p, !more)) {
		COUNT(p->tx.to.face, data_sent, 1);
		loop->result = DELIVERED;
	}
	return more ? 0 : 1;
}

/* Serves p->pending.taken, and then every other record that the packet satisfies. */
INLINE enum reason deliver_each(struct __sk_buff *skb, struct packet *p, enum reason otherwise)
{
	struct loop loop = { .p = p, .skb = skb, .result = otherwise };

	bpf_loop(MAX_WAITERS, deliver_next, &loop, 0);
	return loop.result;
}

INLINE enum reason deliver_all(struct __sk_buff *skb, struct packet *p)
{
	/* The copy arrives once nobody here waits for it, and so goes to the host. */
	if (host_asked(skb, p))
		bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
	learn(p, p->pending.key.hash, p->pending.key.len);
	return deliver_each(skb, p, SEND_FAILED);
}

/* A Nack counts if it comes by the face that its Interest went to, which was not a group. */
INLINE enum reason deliver_nack(struct __sk_buff *skb, struct packet *p)
{
	p->pending.upstream = p->rx.face;
	if (config.router && !face_at(p->rx.face)->group &&
	    pending_has_twin(&p->pending, &p->rx, &p->parsed) && take_waiter(p))
		return deliver_each(skb, p, NACK_DELIVERED);
	return flaw_in_name(p) == MALFORMED ? MALFORMED : NACK;
}

/*
 * Takes a piece. The first tells whether the Data is waited for; pieces of anything else also go
 * to the host, as do pieces that overtake the first.
 */
STAGE int take_piece(struct __sk_buff *skb, struct packet *p)
{
	bool claimed = false;
	enum reason aside;

	if (!p)
		return FRAGMENT;
	p->pending.upstream = p->rx.face;
	aside = p->parsed.flags & RELIABLE ? LINK_CONTROL : p->parsed.set_aside;
	if (starts_data(&p->rx, &p->parsed, &p->cursor)) {
		if (config.router && !aside && is_awaited(p))
			claimed = !host_asked(skb, p);
		else
			front_arrival(p);
	}
	if (!config.router || aside)
		return aside ?: FRAGMENT;
	return join(p, claimed);
}

/* Returns CONTINUE with a whole Data in hand. An IP datagram may itself hold an NDNLP piece. */
INLINE enum reason on_piece(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason = take_piece(skb, p);

	if (reason == PIECE)
		reason = take_piece(skb, p);
	return reason == PIECE || (!reason && p->parsed.type != T_DATA) ? FRAGMENT : reason;
}
