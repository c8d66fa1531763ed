/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* An Interest that the store did not answer: it waits in the pending table, and goes upstream. */
#pragma once

#include "next_hop.h"

INLINE void add_to_hop_limit(struct packet *p, int hops)
{
	if (p->parsed.hop_limit) {
		*byte_at(&p->rx.frame, p->parsed.hop_limit) += hops;
		p->parsed.sum = 0;
	}
}

INLINE enum reason forward(void *ctx, const enum hook hook, struct packet *p)
{
	const struct face *face;
	enum reason reason;
	bool sent;

	if (hook == HOOK_XDP && !config.router)
		return DEFER;
	reason = next_hop(p);
	if (reason)
		return reason;
	face = face_at(p->tx.to.face);
	if (!can_reach(hook, &p->rx, p->tx.to.face) || (hook == HOOK_XDP && p->rx.len > face->mtu))
		return DEFER;
	p->pending.upstream = p->tx.to.face;
	reason = pending_add(&p->pending, &p->rx, &p->parsed);
	if (reason)
		return reason;
	if (face->timed)
		note_asked(p->parsed.hash, face);
	add_to_hop_limit(p, -1);
	sent = send_on(ctx, hook, p, true);
	add_to_hop_limit(p, 1);
	if (!sent)
		return SEND_FAILED;
	COUNT(p->tx.to.face, interests_sent, 1);
	return FORWARDED;
}
