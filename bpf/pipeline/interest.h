/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* An Interest that the store did not answer: it waits in the PIT, and goes upstream. */
#pragma once

#include "next_hop.h"

/*
 * Writes the Interest anew, where it lies, with a nonce. The frame can then no longer be restored.
 */
STAGE int add_nonce(struct packet *p)
{
	struct frame *copy = array_at(&copies, 0);
	struct bpf_dynptr fields;
	u64 before, after;
	struct tlv outer;
	u32 at;

	if (!p || !copy || !tlv_read(&p->rx.frame, p->parsed.body, FRAME_MASK, &outer))
		return false;
	before = opaque(p->parsed.nonce_offset - outer.value);
	after = opaque(outer.len - before);
	if (before > MAX_PACKET || after > MAX_PACKET || tlv_size(outer.len + 6) > MAX_PACKET)
		return false;
	bpf_dynptr_from_mem(copy->bytes, MAX_FRAME, 0, &fields);
	bpf_dynptr_write(&fields, 0, byte_at(&p->rx.frame, outer.value), before, 0);
	bpf_dynptr_write(&fields, before, byte_at(&p->rx.frame, p->parsed.nonce_offset), after, 0);
	at = p->parsed.body +
	     tlv_put(byte_at(&p->rx.frame, p->parsed.body), T_INTEREST, outer.len + 6);
	bpf_dynptr_read(byte_at(&p->rx.frame, at), before, &fields, 0, 0);
	at += before;
	at += tlv_put(byte_at(&p->rx.frame, at), T_NONCE, 4);
	WORD(u32, byte_at(&p->rx.frame, at)) = bpf_get_prandom_u32();
	bpf_dynptr_read(byte_at(&p->rx.frame, at + 4), after, &fields, before, 0);
	p->parsed.body_len = tlv_size(outer.len + 6);
	p->parsed.sum = p->rx.len = 0;
	return !parse_body(&p->rx.frame, &p->parsed, &p->cursor);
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

INLINE enum reason forward(void *ctx, const enum hook hook, struct packet *p)
{
	const struct face *face;
	enum reason reason;
	bool sent;

	if (hook == HOOK_XDP && (!config.router || unlikely(p->parsed.flags & RELIABLE)))
		return DEFER;
	if (config.router)
		pit_prefetch(&p->parsed);
	reason = hook == HOOK_XDP ? next_hop_at_xdp(p) : next_hop(ctx, p);
	if (reason)
		return reason;
	face = face_at(p->tx.to.face);
	if (!can_xmit(hook, &p->rx, p->tx.to.face) ||
	    (hook == HOOK_XDP && p->rx.len > face->address.mtu))
		return DEFER;
	if (hook == HOOK_TC && unlikely(!p->parsed.nonce) && !add_nonce(p))
		return OVERSIZED;
	p->pit.upstream = p->tx.to.face;
	if (hook == HOOK_TC && unlikely(p->tx.probe))
		p->rx.face = 0; /* so that no face waits for the Data */
	if (!pit_insert_first(&p->pit, &p->rx, &p->parsed))
		reason = pit_insert(&p->pit, &p->rx, &p->parsed);
	if (hook == HOOK_TC && unlikely(p->tx.probe))
		p->rx.face = p->tx.probe;
	else if (config.listens && is_long_wait(&p->parsed) && (!reason || reason == AGGREGATED))
		raise_to(&face_at(p->rx.face)->expires,
			 expiry_of(&p->rx, &p->parsed)); /* it is not idle */
	if (reason)
		return reason;
	if (face->settings.rtt)
		start_rtt(p);
	add_to_hop_limit(p, -1);
	sent = send_on(ctx, hook, p, true);
	add_to_hop_limit(p, 1);
	if (!sent)
		return SEND_FAILED;
	COUNT(p->tx.to.face, interests_sent, 1);
	return FORWARDED;
}
