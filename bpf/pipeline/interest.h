/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* An Interest that the store did not answer: it waits in the PIT, and goes upstream. */
#pragma once

#include "next_hop.h"
#include "splice.h"

INLINE bool add_nonce(struct packet *p)
{
	WORD(u32, p->tx.header + tlv_put(p->tx.header, T_NONCE, 4)) = bpf_get_prandom_u32();
	return splice_interest(p, p->parsed.nonce_offset, 0, 6);
}

INLINE void add_to_hop_limit(struct packet *p, int hops)
{
	if (p->parsed.hop_limit) {
		*byte_at(&p->rx.frame, p->parsed.hop_limit) += hops;
		p->parsed.sum = 0;
	}
}

STAGE int start_rtt(struct packet *p)
{
	if (p)
		lossy_put(ROUND_TRIPS_TABLE, p->parsed.hash,
			  (struct lossy_entry){ expiry_of(&p->rx, &p->parsed), microseconds() },
			  p->rx.now);
	return 0;
}

/* Has the Interest wait for p->tx.to, and sends it there unless another has gone in its place. */
INLINE enum reason forward(void *ctx, const enum hook hook, struct packet *p)
{
	const struct face *face = face_at(p->tx.to.face);
	enum reason reason = CONTINUE;
	u32 from = p->rx.face;
	bool sent;

	if (!can_xmit(hook, &p->rx, p->tx.to.face) ||
	    (hook == HOOK_XDP && p->rx.len > face->address.mtu))
		return DEFER;
	p->pit.upstream = p->tx.to.face;
	if (hook == HOOK_TC && unlikely(p->tx.probe || p->pit.is_copy))
		p->rx.face = 0; /* so that it makes only an out-record */
	if (!pit_insert_first(&p->pit, &p->rx, &p->parsed))
		reason = pit_insert(&p->pit, &p->rx, &p->parsed);
	if (hook == HOOK_TC && unlikely(!p->rx.face))
		p->rx.face = from;
	else if (config.listens && is_long_wait(&p->parsed) && (!reason || reason == AGGREGATED))
		raise_to(&face_at(p->rx.face)->expires,
			 expiry_of(&p->rx, &p->parsed)); /* it is not idle */
	if (reason)
		return reason;
	if (face->settings.rtt)
		start_rtt(p);
	add_to_hop_limit(p, -1);
	sent = send_on(ctx, hook, p, hook == HOOK_XDP || p->pit.purpose != FOR_MULTICAST);
	add_to_hop_limit(p, 1);
	if (!sent)
		return SEND_FAILED;
	COUNT(p->tx.to.face, interests_sent, 1);
	return FORWARDED;
}

INLINE void begin_forwarding(struct pit_lookup *pit, enum purpose purpose)
{
	pit->purpose = purpose;
	pit->is_copy = pit->renewals = 0;
}

/* XDP takes an Interest that has only one way to go. */
INLINE enum reason xdp_miss(struct xdp_md *xdp, struct packet *p)
{
	enum reason reason;

	if (!config.router || unlikely(p->parsed.flags & RELIABLE))
		return DEFER;
	if ((reason = next_hop_at_xdp(p)))
		return reason;
	if (unlikely(p->hops.route.strategy) || may_be_retried(p))
		return DEFER;
	begin_forwarding(&p->pit, FOR_DOWNSTREAM);
	return forward(xdp, HOOK_XDP, p);
}

STAGE int tc_forward(struct __sk_buff *skb, struct packet *p)
{
	return p ? forward(skb, HOOK_TC, p) : MALFORMED;
}

/* The first hop decides whether the Interest is taken, and the others get copies. */
INLINE enum reason multicast(struct __sk_buff *skb, struct packet *p)
{
	p->pit.purpose = FOR_MULTICAST;
	p->hops.next = 0;
	p->hops.outcome = FACE_DOWN;
	for (u32 i = 0; i < MAX_NEXT_HOPS && next_copy(p); i++) {
		enum reason reason = tc_forward(skb, p);

		if (!p->pit.is_copy && (reason == LOOP || reason == PENDING_FULL))
			return reason;
		p->hops.outcome = min(p->hops.outcome, reason);
		p->pit.is_copy = true;
	}
	return p->hops.outcome;
}

INLINE enum reason tc_miss(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason = next_hop(skb, p);

	if (reason)
		return reason;
	if (config.follows && config.paced && queue_is_full(skb, p))
		return NO_ROUTE;
	if (unlikely(!p->parsed.nonce) && !add_nonce(p))
		return OVERSIZED;
	begin_forwarding(&p->pit, p->tx.probe ? FOR_PROBE : FOR_DOWNSTREAM);
	if (unlikely(p->hops.route.strategy == STRATEGY_MULTICAST) && !p->tx.probe)
		return multicast(skb, p);
	if (may_be_retried(p))
		p->tx.to.face = retry_hop(&p->hops, &p->pit, &p->rx, &p->parsed);
	reason = tc_forward(skb, p);
	return config.follows && reason == PENDING_FULL ? NO_ROUTE : reason;
}
