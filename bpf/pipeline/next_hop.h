/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Where a miss goes. */
#pragma once

#include "packet.h"

/* Chooses p->tx.to for a miss, or says why it goes nowhere. */
STAGE int next_hop(struct packet *p)
{
	enum reason reason = p ? flaw_in_name(p) : MALFORMED;

	if (!p || reason)
		return reason;
	p->tx.to.token_len = 0;
	p->tx.to.face = config.router && face_at(p->rx.face)->kind != FACE_OPEN ?
				route_lookup(&p->rx, &p->parsed) :
				0;
	if (!p->tx.to.face)
		return NO_ROUTE;
	if (p->parsed.hop_limit && *byte_at(&p->rx.frame, p->parsed.hop_limit) == 1)
		return HOP_LIMIT;
	return face_at(p->tx.to.face)->mtu ? CONTINUE : FACE_DOWN;
}
