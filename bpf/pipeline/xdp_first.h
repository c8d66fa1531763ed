/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The first look that XDP takes: it reads a short Interest in place, and tries the store. */
#pragma once

#include "hit.h"
#include "lease.h"
#include "outcome.h"

/* Reads the fast-path Interest in a short frame, into the first part of parsed. */
INLINE bool read_fast_short(struct xdp_md *xdp, struct packet *p)
{
	struct parsed parsed = {};

	if (config.test_full_parser || p->rx.len > SHORT_COPY ||
	    !parse_fast_short(buffer_of(xdp, HOOK_XDP), &p->rx, &parsed, p->cursor))
		return false;
	__builtin_memcpy(&p->parsed, &parsed, FAST_PATH_PART);
	barrier(); /* or the verifier would follow each kind of Interest through all the rest */
	p->parsed.hash = hash_up_to(name_of(&p->rx, &p->parsed), p->parsed.name_len, SHORT_COPY);
	return true;
}

INLINE void clear_rare_fields(struct parsed *parsed)
{
	__builtin_memset((void *)parsed + FAST_PATH_PART, 0, sizeof(*parsed) - FAST_PATH_PART);
}

/* How far xdp_first came with a packet that it did not finish. Verdicts lie below these. */
enum progress {
	UNREAD = XDP_REDIRECT + 1,
	FOUND,
	MISSED
};

/* A function of its own, so that other traffic does not pay for its stack and registers. */
STAGE int xdp_first(struct xdp_md *xdp)
{
	struct packet *p = array_at(&packets, HOOK_XDP);
	u32 len = xdp_len(xdp);
	enum reason reason;

	/* With no routes, XDP has only Interests to answer. */
	if (!p || (!config.router && len > MAX_ANSWERED))
		return XDP_PASS;
	/* A packet may be whole in the first buffer, with its padding in the next. */
	if (unlikely(len < ETH_MIN) && bpf_xdp_get_buff_len(xdp) != len)
		return XDP_PASS;
	/* Of a frame in several buffers this sees the first, finds it cut short, and passes. */
	if (unlikely(begin(xdp, HOOK_XDP, p, len, (u64)xdp->ingress_ifindex << 32) || identify(p) ||
		     settings_of(p->rx.face)->xmit == XMIT_NONE || is_new_sender(&p->rx) ||
		     needs_lease(&p->rx)))
		return XDP_PASS;
	if (unlikely(!read_fast_short(xdp, p)))
		return UNREAD;
	if (p->rx.udp && verify_udp(&p->rx, &p->parsed, true))
		return XDP_PASS;
	STOP_BEFORE(STAGE_LOOKUP, XDP_DROP);
	reason = reply(xdp, HOOK_XDP, p);
	if (unlikely(reason != HIT))
		return reason == IN_PARTS ? FOUND : reason ? xdp_finish(xdp, p, reason) : MISSED;
	count_packet(xdp, HOOK_XDP, p, HIT);
	return face_exists(p->rx.face) ? XDP_TX : XDP_DROP;
}
