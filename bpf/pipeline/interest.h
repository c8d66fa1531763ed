/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What an Interest can lead to: a reply from the store, or a place in the pending table. */
#pragma once

#include "front.h"

/* No frame with an Interest that the store can answer is longer. */
#define MAX_ANSWERED (MAX_NAME + 256)

INLINE enum reason reply_to(void *ctx, const enum hook hook, struct packet *p,
			    const struct face *face)
{
	struct found found = {};
	struct entry *entry = store_find(&p->rx, &p->parsed, &found);
	u32 header_len = 0, len, sum, cost;

	if (!entry)
		return CONTINUE;
	if (!can_reach(hook, &p->rx, p->rx.face))
		return DEFER;
	len = READ_ONCE(entry->len);
	sum = entry->sum;
	cost = entry->cost;
	p->tx.ulc = 0;
	requester(&p->tx.to, &p->rx, &p->parsed);
	if (likely(len <= config.inline_data))
		header_len = build_header(&p->tx, face, WITH_ULC, len, sum);
	if (likely(header_len)) {
		if (!frame_write(ctx, hook, &p->tx, &p->rx, header_len, entry->data, len,
				 config.inline_data))
			return hook == HOOK_XDP ? DEFER : SEND_FAILED;
		if (unlikely(!store_intact(p->parsed.hash, entry, &found)))
			return frame_restore(ctx, hook, &p->tx, &p->rx) ? CONTINUE : SEND_FAILED;
		p->tx.out = p->rx.face;
	} else if (hook == HOOK_XDP) {
		return DEFER;
	} else {
		const struct frame *copy = store_copy(p->parsed.hash, entry, &found, len);

		if (!copy)
			return CONTINUE;
		p->tx.body = 0;
		p->tx.body_len = len;
		p->tx.sum = sum;
		p->tx.fields = WITH_ULC;
		p->tx.last = true;
		if (!send_from_tc(ctx, &p->tx, &p->rx, copy, face))
			return SEND_FAILED;
	}
	store_touch(&found);
	p->cost.saved = cost;
	return HIT;
}

/* Answers from the store, or returns CONTINUE. */
INLINE enum reason reply(void *ctx, const enum hook hook, struct packet *p)
{
	const struct face *face = face_at(p->rx.face);

	if (config.front && face->kind == FACE_OPEN) {
		if (!find_peer(&p->tx.peer, &p->rx))
			return CONTINUE;
		face = &p->tx.peer;
	}
	return reply_to(ctx, hook, p, face);
}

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
	if (hook == HOOK_TC && reason == NO_ROUTE)
		front_miss(p);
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
