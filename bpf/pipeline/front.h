/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A front cache: the host's forwarder does the forwarding, and the node learns by watching it.
 *
 *   Interest leaves → note when            Data arrives → note what it cost
 *   Data leaves     → add that cost as ULC → trust the peer → admit?
 *
 * Only what the forwarder sends is stored, so nothing that it would refuse gets in.
 */
#pragma once

#include "../tables/peers.h"
#include "packet.h"

#define MAX_PREFIXES 8 /* CanBePrefix Interests that one Data is stored for */

/* Data on its way up: notes its cost, if the forwarder asked for it. */
STAGE int front_arrival(struct packet *p)
{
	if (!p || !config.front || !note_of(p->parsed.hash, NOTE_ASKED))
		return 0;
	cost_arrive(&p->cost, p->rx.face, p->parsed.ulc, p->parsed.hash);
	cost_learn(&p->cpu.sampler, &p->cost, &p->rx, p->parsed.hash);
	note(p->parsed.hash, NOTE_ASKED, 0);
	note(p->parsed.hash, NOTE_COST, p->cost.judged ?: 1);
	return 0;
}

/* An Interest on its way up: if it can be a prefix, its Data is to be stored under its name too. */
INLINE void front_miss(struct packet *p)
{
	if (!config.front || !(p->parsed.flags & CAN_BE_PREFIX))
		return;
	/* A router needs its pending table, which strangers must not fill. */
	if (config.router && face_at(p->rx.face)->kind == FACE_OPEN &&
	    !find_peer(&p->tx.peer, &p->rx))
		return;
	p->pending.upstream = 0;
	pending_add(&p->pending, &p->rx, &p->parsed);
}

/* Data that was not noted came from the forwarder's own store, or from the host. */
INLINE void recall_cost(struct packet *p)
{
	p->cost.judged = p->cost.ulc =
		note_of(p->parsed.hash, NOTE_COST) ?:
			cost_mean(p->parsed.hash, config.local_cost) >> COST_SHIFT;
}

/* Adds ULC to an outgoing frame where there is room, and keeps its other link-layer fields. */
STAGE int add_ulc(struct __sk_buff *skb, struct packet *p)
{
	struct tlv outer;
	u32 start, size, at;

	if (!p || p->parsed.flags & WITH_ULC || !peer_from_frame(&p->tx.peer, &p->rx))
		return 0;
	start = p->tx.peer.header_len;
	size = 0;
	if (p->parsed.body != start && tlv_read(&p->rx.frame, start, p->rx.len, &outer)) {
		start = outer.value;
		size = outer.len - tlv_size(p->parsed.body_len);
	}
	if (size > MAX_FIELDS_SIZE - 32 ||
	    tlv_size(size + ULC_SIZE + tlv_size(p->parsed.body_len)) > p->tx.peer.mtu)
		return 0;
	at = start_header(&p->tx, &p->tx.peer);
	at += tlv_put(header_at(&p->tx, at), T_LP_PACKET,
		      size + ULC_SIZE + tlv_size(p->parsed.body_len));
	copy_words(header_at(&p->tx, at), byte_at(&p->rx.frame, start), MAX_FIELDS_SIZE - 32);
	p->tx.ulc = p->cost.ulc;
	at = put_ulc(&p->tx, at + size);
	at += tlv_put(header_at(&p->tx, at), T_FRAGMENT, p->parsed.body_len);
	at = finish_header(&p->tx, &p->tx.peer, at, p->parsed.body_len,
			   p->rx.udp ? body_sum(&p->rx, &p->parsed) : 0);
	if (!frame_write(skb, HOOK_TC, &p->tx, &p->rx, at, byte_at(&p->rx.frame, p->parsed.body),
			 p->parsed.body_len, MAX_PACKET)) {
		mirror((void *)p->rx.frame.bytes);
		frame_restore(skb, HOOK_TC, &p->tx, &p->rx);
		mirror((void *)p->rx.frame.bytes);
	}
	return 0;
}

static long keep_by_prefix(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;

	if (!take_waiter(p))
		return 1;
	pending_remove(p->pending.taken);
	if (p->pending.key.len != p->parsed.name_len)
		offer(p, p->pending.key);
	return 0;
}

STAGE int keep(struct packet *p)
{
	struct loop loop = { .p = p };

	if (!p)
		return 0;
	trust_peer(&p->rx);
	if (too_large(&p->parsed) || flaw_in_name(p))
		return 0;
	p->pending.upstream = 0;
	bpf_loop(MAX_PREFIXES, keep_by_prefix, &loop, 0);
	count_offer(&p->rx, offer(p, whole_name(&p->parsed)));
	return 0;
}

/* Any user can send to an NDN port, but only the forwarder sends from one. The frame is mirrored.
 */
INLINE bool from_forwarder(struct packet *p)
{
	return !p->rx.udp ||
	       is_ndn_port(((struct udp *)byte_at(&p->rx.frame, p->rx.udp))->destination);
}

/* Watches a frame that the host sends. It is parsed mirrored, so that it finds its face. */
INLINE void front_departure(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason;
	bool whole;

	mirror((void *)p->rx.frame.bytes);
	reason = identify(p) ?: parse(p);
	whole = reason == CONTINUE;
	if ((whole ? p->parsed.type == T_DATA :
		     reason == PIECE && !p->rx.piece.ip &&
			     starts_data(&p->rx, &p->parsed, &p->cursor)) &&
	    from_forwarder(p)) {
		recall_cost(p);
		add_ulc(skb, p);
	}
	for (u32 layer = 0; layer < 2 && reason == PIECE; layer++)
		reason = join(p, false);
	if (reason)
		return;
	if (p->parsed.type == T_DATA) {
		if (!whole)
			recall_cost(p);
		if (from_forwarder(p))
			keep(p);
	} else if (!(p->parsed.flags & IS_NACK)) {
		note_asked(p->parsed.hash, face_at(p->rx.face));
	}
}
