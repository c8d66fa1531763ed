/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What an Interest can lead to: a reply from the store, or a place in the pending table. */
#pragma once

#include "front.h"
#include "route.h"

/* No frame with an Interest that the store can answer is longer. */
#define MAX_ANSWERED (MAX_NAME + 256)

/* Sends Data that takes more than one ordinary frame. */
STAGE int reply_from_copy(struct __sk_buff *skb, struct packet *p, const struct face *face, u32 len,
			  u32 sum)
{
	if (!p)
		return false;
	p->is.type = T_DATA;
	p->is.flags &= ~(NO_CACHE | MARKED);
	p->is.body = COPY_AT;
	p->is.body_len = len;
	p->is.sum = sum;
	return send_body(skb, p, face, true);
}

INLINE enum reason reply_to(void *ctx, const enum hook hook, struct packet *p,
			    const struct face *face)
{
	struct found found = {};
	struct entry *entry = store_find(p, &found);
	u32 header_len = 0, len, sum, cost;

	if (!entry)
		return CONTINUE;
	if (!can_reach(hook, p, p->is.face))
		return DEFER;
	len = READ_ONCE(entry->len);
	sum = entry->sum;
	cost = entry->cost;
	p->is.ulc = 0;
	requester(p, &p->to);
	if (likely(len <= config.inline_data))
		header_len = build_header(p, face, WITH_ULC, len, sum);
	if (likely(header_len)) {
		if (!frame_write(ctx, hook, p, header_len, entry->data, len, config.inline_data))
			return hook == HOOK_XDP ? DEFER : SEND_FAILED;
		if (unlikely(!store_intact(p, entry, &found)))
			return frame_restore(ctx, hook, p) ? CONTINUE : SEND_FAILED;
		p->is.out = p->is.face;
	} else if (hook == HOOK_XDP) {
		return DEFER;
	} else if (!store_copy(p, entry, &found, len)) {
		return CONTINUE;
	} else if (!reply_from_copy(ctx, p, face, len, sum)) {
		return SEND_FAILED;
	}
	store_touch(&found);
	p->is.saved = cost;
	return HIT;
}

/* Answers from the store, or returns CONTINUE. */
INLINE enum reason reply(void *ctx, const enum hook hook, struct packet *p)
{
	const struct face *face = face_at(p->is.face);

	if (config.front && face->kind == FACE_OPEN) {
		if (!find_peer(p))
			return CONTINUE;
		face = &p->peer;
	}
	return reply_to(ctx, hook, p, face);
}

/* Chooses p->to for a miss, or says why it goes nowhere. */
STAGE int next_hop(struct packet *p)
{
	enum reason reason = name_check(p);

	if (!p || reason)
		return reason;
	p->to.token.len = 0;
	p->to.face = config.router && face_at(p->is.face)->kind != FACE_OPEN ? route_lookup(p) : 0;
	if (!p->to.face)
		return NO_ROUTE;
	if (p->is.hop_limit && *byte_at(p, p->is.hop_limit) == 1)
		return HOP_LIMIT;
	return face_at(p->to.face)->mtu ? CONTINUE : FACE_DOWN;
}

INLINE void add_to_hop_limit(struct packet *p, int hops)
{
	if (p->is.hop_limit) {
		*byte_at(p, p->is.hop_limit) += hops;
		p->is.sum = 0;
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
	if (hook == HOOK_TC && reason == NO_ROUTE)
		front_miss(p);
	if (reason)
		return reason;
	face = face_at(p->to.face);
	if (!can_reach(hook, p, p->to.face) || (hook == HOOK_XDP && p->frame_len > face->mtu))
		return DEFER;
	reason = pending_add(p);
	if (reason)
		return reason;
	if (face->timed)
		note_asked(p, face);
	add_to_hop_limit(p, -1);
	if (hook == HOOK_XDP)
		sent = send_from_xdp(ctx, p, face);
	else
		sent = send_body(ctx, p, face, true);
	add_to_hop_limit(p, 1);
	if (!sent)
		return SEND_FAILED;
	COUNT(p->to.face, interests_sent, 1);
	return FORWARDED;
}
