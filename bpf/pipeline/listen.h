/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A sound Interest makes its sender a guest. Whatever else a newcomer sends is a stranger's. */
#pragma once

#include "packet.h"

INLINE bool is_newcomer(const struct rx *rx)
{
	return is_listening(face_at(rx->face)) && !rx->guest;
}

/* Takes what parsing found. One that finds no room is counted by the listening face, as NO_FACE. */
STAGE int greet(struct packet *p, enum reason reason)
{
	if (!p)
		return NO_FACE;
	if (!is_newcomer(&p->rx) || reason == FRAGMENT || reason == FACE_DOWN)
		return reason;
	if (reason || p->parsed.type != T_INTEREST || p->parsed.flags & IS_NACK ||
	    flaw_in_name(p) == MALFORMED) {
		p->rx.face = 0;
		return NO_FACE;
	}
	p->rx.guest = admit_guest(&p->rx);
	return p->rx.guest ? CONTINUE : NO_FACE;
}
