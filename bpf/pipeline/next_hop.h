/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Where a miss goes. */
#pragma once

#include "follow.h"
#include "host.h"

/*
 * Whether the name's digests agree with the parameters, as far as can be told without hashing them.
 */
INLINE bool digests_suit(const struct parsed *parsed, u32 digests)
{
	return digests / ONE_PARAMETERS_DIGEST == !!(parsed->flags & WITH_PARAMETERS);
}

/* Chooses p->tx.to for a miss, or says why it goes nowhere. XDP passes no skb. */
INLINE enum reason choose_hop(struct __sk_buff *skb, struct packet *p)
{
	enum reason flaw;
	u32 digests;
	bool rare;

	if (config.router)
		pit_prefetch(&p->parsed);
	flaw = flaw_in_name(p);
	digests = p->cursor.last;
	rare = flaw || has_rare_fields(&p->parsed);
	if (flaw && flaw != UNSUPPORTED)
		return flaw;
	if (!config.router || (!config.follows && is_open(p->rx.face)))
		return rare ? UNSUPPORTED : NO_ROUTE;
	if (unlikely(rare) && (!skb || !digests_suit(&p->parsed, digests) ||
			       forwarder_for(skb, &p->rx) == FORWARDER_PRESENT))
		return UNSUPPORTED;
	if (skb && unlikely(digests & ENDS_IN_DIGEST))
		expect_digest(&p->rx, &p->parsed);
	p->hops.route.hops[0] = p->hops.route.strategy = 0;
	if (skb && unlikely(p->parsed.hint_len))
		fib_lookup_hint(&p->hops, &p->rx, &p->parsed, &p->cursor);
	else
		fib_lookup(&p->hops, &p->rx, p->parsed.name, p->parsed.name_len);
	p->tx.to.token_len = 0;
	p->tx.to.face = best_hop(&p->hops, &p->rx);
	if (!p->tx.to.face)
		return NO_ROUTE;
	if (p->parsed.hop_limit && *byte_at(&p->rx.frame, p->parsed.hop_limit) == 1)
		return HOP_LIMIT;
	if (config.follows && is_for_forwarder(p))
		return NO_ROUTE;
	return is_up(face_at(p->tx.to.face), p->rx.now) ? CONTINUE : FACE_DOWN;
}

STAGE int next_hop(struct __sk_buff *skb, struct packet *p)
{
	__builtin_assume(skb);
	return p ? choose_hop(skb, p) : MALFORMED;
}

STAGE int next_hop_at_xdp(struct packet *p)
{
	return p ? choose_hop(NULL, p) : MALFORMED;
}

/* Whether the hop that an Interest takes depends on the out-records of its name. */
INLINE bool may_be_retried(const struct packet *p)
{
	struct key key = whole_name(&p->parsed);

	return unlikely(p->hops.route.hops[1]) && may_hold(&p->rx, &key);
}

/* Moves p->tx.to on to a multicast's next hop, and says whether there is one. */
STAGE int next_copy(struct packet *p)
{
	for (u64 i = 0; p && i < MAX_NEXT_HOPS && READ_ONCE(p->hops.route.hops[i]); i++) {
		u32 id = p->hops.route.hops[i];

		if (i < READ_ONCE(p->hops.next) || id == p->rx.face ||
		    hop_trouble(id, p->rx.now) == IS_DOWN)
			continue;
		p->hops.next = i + 1;
		p->tx.to.face = id;
		return true;
	}
	return false;
}
