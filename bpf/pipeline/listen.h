/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A sound Interest gives its sender a face. Whatever else a new sender sends is a stranger's. */
#pragma once

#include "packet.h"

INLINE bool is_sound_interest(struct packet *p, enum reason reason)
{
	return !reason && p->parsed.type == T_INTEREST && !(p->parsed.flags & IS_NACK) &&
	       flaw_in_name(p) != MALFORMED;
}

/* Returns whether there was room. If not, the channel counts the packet. */
INLINE bool accept_sender(struct packet *p)
{
	u32 id;

	address_sender(&p->tx.address, &p->rx);
	address_from_channel(&p->tx.address, &p->rx);
	id = open_face(&p->tx.address, &p->rx, 0);
	p->rx.face = id ?: p->rx.face;
	return id;
}

/* Takes what parsing found. */
STAGE int on_new_sender(struct packet *p, enum reason reason)
{
	if (!p)
		return NO_FACE;
	if (!is_new_sender(&p->rx) || reason == FRAGMENT || reason == FACE_DOWN ||
	    reason == UNLEASED)
		return reason;
	if (!is_sound_interest(p, reason)) {
		p->rx.face = 0;
		return NO_FACE;
	}
	return accept_sender(p) ? CONTINUE : NO_FACE;
}
