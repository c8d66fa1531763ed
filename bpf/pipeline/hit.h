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
	return config.follows && why == BYPASS_LEASE ? NO_ROUTE : CONTINUE;
}

/* Says why a hit of so many bytes should not leave from TC now, if so. */
STAGE int hold_back(struct __sk_buff *skb, struct packet *p, u32 len, u32 mtu)
{
	enum bypass why;

	if (!p)
		return BYPASS_NOT;
	p->tx.pace = (struct pace){ p->parsed.hash, p->parsed.period, len, (len + mtu - 1) / mtu };
	why = pace_hit(skb, &p->rx, &p->tx.pace);
	p->tx.mark = p->tx.pace.mark;
	p->tx.fields |= p->tx.mark ? MARKED : 0;
	/* With nobody to leave it to, a burst is better than a refusal. */
	if (why && why != WAITING && config.router && !follows_forwarder(face_at(p->rx.face)) &&
	    next_hop(skb, p))
		return BYPASS_NOT;
	return why;
}

/* Whether this Interest is the one to learn what the Data in tx.found costs now. */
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

/* XDP leaves to TC a hit that needs more than its one frame, or a second thought. */
INLINE bool xdp_may_answer(const struct packet *p, const struct entry *entry, u64 hash)
{
	return can_xmit(HOOK_XDP, &p->rx, p->rx.face) && !(p->parsed.flags & RELIABLE) &&
	       (!follows_forwarder(face_at(p->rx.face)) || has_front_lease(&p->rx)) &&
	       !probe_is_due(entry, hash);
}

/* Says why TC leaves a hit to whoever would answer without it, if so. If not, it readies tx. */
INLINE enum bypass tc_bypass(struct __sk_buff *skb, struct packet *p, struct entry *entry,
			     const struct found *found, u32 len)
{
	const struct settings *by = settings_of(p->rx.face);
	const struct face *face = face_at(p->rx.face);
	enum bypass why;

	if (follows_forwarder(face) && !has_front_lease(&p->rx))
		return BYPASS_LEASE;
	if (is_tapped(&p->rx))
		return BYPASS_TAPPED;
	/* A forwarder would answer a probe to the peer, so there it takes the hit's place. */
	if (follows_forwarder(face) && probes(p, entry, found))
		return BYPASS_PROBE;
	p->tx.fields = WITH_ULC;
	if (config.paced && (by->queue_limit || len > face->address.mtu) &&
	    (why = hold_back(skb, p, len, face->address.mtu)))
		return why;
	if (unlikely(p->parsed.flags & NUMBERED)) {
		p->tx.ack = WORD(u64, byte_at(&p->rx.frame, p->parsed.tx_sequence));
		p->tx.fields |= WITH_ACK;
	}
	if (!follows_forwarder(face) && probes(p, entry, found))
		p->tx.probe = p->rx.face;
	/* Only for a clone does the kernel tell that a qdisc has refused it. */
	p->tx.last = !(p->parsed.flags & WITH_ACK) && !p->tx.probe && !by->queue_limit;
	return BYPASS_NOT;
}

/* Takes back a hit that did not leave whole: its entry changed, or a queue refused it. */
INLINE enum reason take_back(void *ctx, const enum hook hook, struct packet *p)
{
	/* An Interest that came in fragments has no frame, and goes on from the copy. */
	if (hook == HOOK_TC && (!p->tx.kept_from_host || !p->rx.len))
		return CONTINUE;
	return frame_restore(ctx, hook, &p->tx, &p->rx) ? CONTINUE : SEND_FAILED;
}

INLINE enum reason count_hit(const enum hook hook, struct packet *p, const struct found *found)
{
	if (hook == HOOK_TC && unlikely(p->tx.fields & MARKED))
		COUNT(p->rx.face, marked, 1);
	p->tx.acknowledged = true;
	/* A probe's request is counted when its Data comes, as a miss's is. */
	if (hook == HOOK_XDP || likely(!p->tx.probe))
		p->cost.tally.request = store_touch(found);
	/* By way of memory, or clang spills more in every other policy's hit. */
	if (config.rank == RANK_own && (hook == HOOK_XDP || !p->tx.probe)) {
		p->tx.found.hash = found->hash;
		p->cost.tally.request = own_touch(&p->tx.found);
	}
	return HIT;
}

/*
 * Answers from the store, or returns CONTINUE. A Data that lies in one piece and leaves in the
 * frame that came is sent here; for any other this returns IN_PARTS, and reply_in_parts is to
 * follow.
 */
INLINE enum reason reply(void *ctx, const enum hook hook, struct packet *p)
{
	struct face *face = face_at(p->rx.face);
	struct found found = {};
	struct entry *entry;
	u32 len, header_len = 0;
	enum bypass why;

	if (config.front && is_channel(face))
		return CONTINUE;
	/* A configured face is trusted from its first Interest, as if the forwarder had just
	 * answered. */
	if (config.front && unlikely(!face->expires)) {
		face->forwarder = forwarder_number(ctx, hook, &p->rx);
		keep_alive(face, face->settings.idle, p->rx.now);
	}
	if (unlikely(!(entry = store_find(&p->rx, &p->parsed, &found))))
		return CONTINUE;
	if (unlikely(!(len = READ_ONCE(entry->len)))) /* it has just gone */
		return CONTINUE;
	if (hook == HOOK_XDP && unlikely(!xdp_may_answer(p, entry, found.hash)))
		return DEFER;
	if (hook == HOOK_TC && unlikely(why = tc_bypass(ctx, p, entry, &found, len)))
		return why == WAITING ? QUEUED : bypass(&p->rx, why);
	requester(&p->tx.to, &p->rx, &p->parsed);
	p->tx.ulc = 0;
	if (likely(is_flat(entry, len) &&
		   (hook == HOOK_XDP || (p->tx.last && len <= face->address.mtu))))
		header_len = hook == HOOK_XDP ?
				     put_header(&p->tx, face, WITH_ULC, len, entry->sum) :
				     build_header(&p->tx, face, p->tx.fields, len, entry->sum);
	if (unlikely(!header_len)) {
		store_rewind(entry, &found, &p->tx.found);
		copy_words(&p->tx.parts, &entry->parts, 16);
		p->tx.body_len = len;
		p->tx.sum = entry->sum;
		p->cost.tally.saved = entry->cost;
		p->cost.tally.served = len;
		return IN_PARTS;
	}
	if (unlikely(!frame_write(ctx, hook, &p->tx, &p->rx, header_len, entry->data, len,
				  config.inline_data)))
		return hook == HOOK_XDP ? DEFER : take_back(ctx, hook, p);
	p->cost.tally.saved = entry->cost;
	p->cost.tally.served = len;
	if (unlikely(!store_intact(entry, &found)))
		return take_back(ctx, hook, p);
	p->tx.out = p->rx.face;
	return count_hit(hook, p, &found);
}

INLINE enum reason reply_in_parts(void *ctx, const enum hook hook, struct packet *p)
{
	const struct face *face = face_at(p->rx.face);
	struct found found = { p->tx.found.hash, .way = p->tx.found.way };
	u32 header_len;

	if (hook == HOOK_XDP) {
		header_len = build_header(&p->tx, face, WITH_ULC, p->tx.body_len, p->tx.sum);
		if (!header_len ||
		    !frame_begin(ctx, hook, &p->tx, &p->rx, header_len, p->tx.body_len))
			return DEFER;
		if (!copy_stored(ctx, hook, &p->tx, header_len, p->tx.body_len))
			return take_back(ctx, hook, p);
		p->tx.out = p->rx.face;
	} else {
		p->tx.body = STORED;
		p->tx.by_ip = follows_forwarder(face) && fragments_by_ip(face);
		p->tx.torn = false;
		if (!send_from_tc(ctx, &p->tx, &p->rx, face)) {
			enum reason failure = take_back(ctx, hook, p);

			if (failure || p->tx.torn)
				return failure;
			track_refusal(&p->rx);
			return bypass(&p->rx, BYPASS_QUEUE);
		}
	}
	if (config.sets)
		found.set = array_at(&sets, set_index(found.hash));
	return count_hit(hook, p, &found);
}
