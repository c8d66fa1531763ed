/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Answering from the store. What cannot be answered well goes on as a miss, and is never dropped.
 */
#pragma once

#include "next_hop.h"

/*
 * XDP leaves longer frames to TC: without Acks, no Interest that the store can answer is so long.
 */
#define MAX_ANSWERED (MAX_NAME + 256)

INLINE enum reason bypass(const struct rx *rx, u64 why)
{
	struct counters *face = counters_of(rx->face);

	why = opaque(why);
	if (face && why < BYPASSES)
		face->bypassed[why]++;
	return CONTINUE;
}

/* Whether a face is served only as long as the host's forwarder serves it too. */
INLINE bool follows_forwarder(const struct face *face)
{
	return config.front && (!config.router || face->on_demand);
}

/* An Interest that goes up for want of a lease asks for one. XDP leaves that to TC. */
STAGE int has_front_lease(const struct rx *rx)
{
	struct face *face;

	if (!rx)
		return false;
	face = face_at(rx->face);
	if (face->expires <= rx->now)
		return false;
	if (!is_filtered(rx->udp) || is_leased(&face->lease, rx->now))
		return true;
	if (!agent_runs(rx->now))
		return is_known(&face->lease, rx->now);
	if (rx->hook == HOOK_TC)
		face->lease.asked = rx->now;
	return false;
}

/* Says why a hit of so many bytes should not leave from TC now, if so. */
STAGE int hold_back(struct __sk_buff *skb, struct packet *p, u32 len, u32 mtu)
{
	enum bypass why;

	if (!p)
		return BYPASS_NOT;
	p->tx.pace = (struct pace){ p->parsed.hash, p->parsed.period, len, (len + mtu - 1) / mtu };
	why = pace_hit(skb, &p->rx, &p->tx.pace);
	/* With nobody to leave it to, a burst is better than a refusal. */
	if (why && config.router && !is_open(p->rx.face) && next_hop(skb, p))
		return BYPASS_NOT;
	return why;
}

/* Whether this Interest is the one to learn what a stored Data costs now. */
STAGE int take_probe(struct packet *p, struct entry *entry)
{
	if (!p || !entry || !store_claim_probe(entry, &p->tx.found))
		return false;
	/* A router's probe waits for no face, so its answer would pass for the first forwarder's.
	 */
	if (config.front && !follows_forwarder(face_at(p->rx.face)) && entry->forwarder)
		return false;
	cost_probe(&p->cpu.sampler, &p->rx, p->parsed.hash, entry->cost);
	return true;
}

INLINE bool probes(struct packet *p, struct entry *entry, const struct found *found)
{
	if (likely(!probe_is_due(entry, found->hash)))
		return false;
	store_rewind(entry, found, &p->tx.found);
	return take_probe(p, entry);
}

STAGE int refused(struct __sk_buff *skb, struct packet *p)
{
	if (!p || (p->tx.kept_from_host && !frame_restore(skb, HOOK_TC, &p->tx, &p->rx)))
		return SEND_FAILED;
	return bypass(&p->rx, BYPASS_QUEUE);
}

/* Sends Data that takes more than one frame or piece, or after which there is more to send. */
STAGE int reply_in_parts(struct __sk_buff *skb, struct packet *p, const struct face *face)
{
	if (!p || !face)
		return CONTINUE;
	p->tx.body = STORED;
	p->tx.last = !(p->parsed.flags & WITH_ACK) && !p->tx.probe &&
		     !settings_of(p->rx.face)->queue_limit;
	p->tx.by_ip = p->rx.udp && follows_forwarder(face) &&
		      (face->frag_mode ?: runtime_setting(SETTING_FRAG_MODE)) == FRAG_IP;
	if (send_from_tc(skb, &p->tx, &p->rx, face))
		return HIT;
	return refused(skb, p);
}

INLINE enum reason reply_to(void *ctx, const enum hook hook, struct packet *p,
			    const struct face *face)
{
	struct found found = {};
	struct entry *entry = store_find(&p->rx, &p->parsed, &found);
	u32 header_len = 0, fields = WITH_ULC, len, sum, cost;
	const struct settings *by = settings_of(p->rx.face);

	if (unlikely(!entry))
		return CONTINUE;
	if (unlikely(!can_xmit(hook, &p->rx, p->rx.face) ||
		     (hook == HOOK_XDP && p->parsed.flags & RELIABLE)))
		return DEFER;
	if (follows_forwarder(face) && !has_front_lease(&p->rx))
		return hook == HOOK_XDP ? DEFER : bypass(&p->rx, BYPASS_LEASE);
	len = READ_ONCE(entry->len);
	sum = entry->sum;
	cost = entry->cost;
	if (hook == HOOK_TC && by->tapped && !p->rx.udp && (!config.router || face->on_demand))
		return bypass(&p->rx, BYPASS_TAPPED);
	if (hook == HOOK_XDP && unlikely(probe_is_due(entry, found.hash)))
		return DEFER;
	/* A forwarder would answer a probe to the peer, so there it takes the hit's place. */
	if (hook == HOOK_TC && follows_forwarder(face) && probes(p, entry, &found))
		return bypass(&p->rx, BYPASS_PROBE);
	if (hook == HOOK_TC && config.paced && (by->queue_limit || len > face->address.mtu)) {
		enum bypass why = hold_back(ctx, p, len, face->address.mtu);

		if (why)
			return bypass(&p->rx, why);
		p->tx.mark = p->tx.pace.mark;
		fields |= p->tx.mark ? MARKED : 0;
	}
	if (hook == HOOK_TC && unlikely(p->parsed.flags & NUMBERED)) {
		p->tx.ack = WORD(u64, byte_at(&p->rx.frame, p->parsed.tx_sequence));
		fields |= WITH_ACK;
	}
	if (hook == HOOK_TC && !follows_forwarder(face) && probes(p, entry, &found))
		p->tx.probe = p->rx.face;
	p->tx.ulc = 0;
	requester(&p->tx.to, &p->rx, &p->parsed);
	if (hook == HOOK_XDP ||
	    likely(is_flat(entry, len) && !(p->parsed.flags & WITH_ACK) && !p->tx.probe))
		header_len = build_header(&p->tx, face, fields, len, sum);
	if (likely(header_len && is_flat(entry, len))) {
		bool written = frame_write(ctx, hook, &p->tx, &p->rx, header_len, entry->data, len,
					   config.inline_data);

		if (hook == HOOK_XDP && !written)
			return DEFER;
		if (unlikely(!written || !store_intact(entry, &found)))
			return frame_restore(ctx, hook, &p->tx, &p->rx) ? CONTINUE : SEND_FAILED;
		/* Only for a clone does the kernel tell that a qdisc has refused it. */
		if (hook == HOOK_XDP || !by->queue_limit)
			p->tx.out = p->rx.face;
		else if (!send_clone(ctx, &p->tx))
			return refused(ctx, p);
	} else if (hook == HOOK_XDP) {
		if (!header_len || !frame_begin(ctx, hook, &p->tx, &p->rx, header_len, len))
			return DEFER;
		store_rewind(entry, &found, &p->tx.found);
		if (!stored_to_xdp(ctx, &p->tx, header_len, len))
			return frame_restore(ctx, hook, &p->tx, &p->rx) ? CONTINUE : SEND_FAILED;
		p->tx.out = p->rx.face;
	} else {
		enum reason reason;

		store_rewind(entry, &found, &p->tx.found);
		copy_words(&p->tx.parts, &entry->parts, 16);
		p->tx.body_len = len;
		p->tx.sum = sum;
		p->tx.fields = fields;
		reason = reply_in_parts(ctx, p, face);
		if (reason != HIT)
			return reason;
	}
	if (hook == HOOK_TC && unlikely(fields & MARKED))
		COUNT(p->rx.face, marked, 1);
	p->tx.acknowledged = true;
	/* A probe's request is counted when its Data comes, as a miss's is. */
	if (hook == HOOK_XDP || likely(!p->tx.probe))
		store_touch(&found);
	p->cost.saved = cost;
	return HIT;
}

/* Answers from the store, or returns CONTINUE. */
INLINE enum reason reply(void *ctx, const enum hook hook, struct packet *p)
{
	struct face *face = face_at(p->rx.face);

	if (config.front && is_channel(face))
		return CONTINUE;
	/* A configured face is trusted from its first Interest, as if the forwarder had just
	 * answered. */
	if (config.front && unlikely(!face->expires)) {
		face->forwarder = forwarder_number(ctx, hook, &p->rx);
		keep_alive(face, face->settings.idle, p->rx.now);
	}
	return reply_to(ctx, hook, p, face);
}
