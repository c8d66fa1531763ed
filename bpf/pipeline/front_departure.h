/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What the host's forwarder sends, from which a front cache learns.
 *
 *   Interest leaves → note when
 *   Data leaves     → add its cost as ULC → trust the peer → admit?
 *
 * Only what the forwarder sends is stored, so nothing that it would refuse gets in.
 */
#pragma once

#include "../tables/freshness.h"
#include "../tables/peers.h"
#include "packet.h"

/* Data that was not noted came from the forwarder's own store, or from the host. */
INLINE void recall_cost(struct packet *p)
{
	wants_warm(&p->rx, p->parsed.hash);
	store_warm(&p->admit, p->parsed.hash);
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

/* Gathers how the recipient asked, for all the Interests that the Data may be answering. */
static long gather_wants(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct key key;

	if (!next_prefix(&p->rx, &p->parsed, &p->cursor, &key))
		return 1;
	p->admit.wants |= wanted(&p->rx, key.hash ^ AS_PREFIX, false);
	return 0;
}

/*
 * Under a prefix it is fresh only if the forwarder chose it for MustBeFresh: a newer one may exist.
 */
static long keep_by_prefix(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct key key;

	if (!next_prefix(&p->rx, &p->parsed, &p->cursor, &key))
		return 1;
	if (wanted(&p->rx, key.hash ^ AS_PREFIX, true))
		offer(p, key, p->admit.wants == WANTS_FRESH ? loop->result : 0);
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
	if (is_uncacheable(p->parsed.hash))
		p->parsed.flags |= NO_CACHE;
	p->admit.wants = wanted(&p->rx, p->parsed.hash, true);
	if (longer_names_expected(&p->rx))
		wanted(&p->rx, p->parsed.hash ^ AS_PREFIX, true);
	each_prefix(&loop, gather_wants);
	loop.result = fresh_until(&p->rx, &p->parsed, p->admit.wants == WANTS_FRESH);
	each_prefix(&loop, keep_by_prefix);
	count_offer(&p->rx, offer(p, whole_name(&p->parsed), loop.result));
	return 0;
}

INLINE void note_forwarded(struct packet *p)
{
	u64 expiry = expiry_of(&p->rx, &p->parsed),
	    name = hash_less_digest(&p->rx, &p->parsed) ^ BY_HOST;

	note_awaited(&p->rx, name, expiry);
	if (config.router)
		raise_knob(KNOB_HOST_UNTIL, expiry);
	if (p->parsed.flags & CAN_BE_PREFIX) {
		note_awaited(&p->rx, name ^ AS_PREFIX, expiry);
		expect_longer_names(expiry);
	}
}

/*
 * Any user can send to an NDN port, but only the forwarder sends from one. The frame is mirrored.
 */
INLINE bool from_forwarder(struct packet *p)
{
	return config.front &&
	       (!p->rx.udp ||
		is_ndn_port(((struct udp *)byte_at(&p->rx.frame, p->rx.udp))->destination));
}

/* Watches a frame that the host sends. It is parsed mirrored, so that it finds its face. */
INLINE void front_departure(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason;
	bool whole;

	mirror((void *)p->rx.frame.bytes);
	reason = identify(p) ?: parse_skb(skb, p);
	whole = reason == CONTINUE;
	if ((whole ? p->parsed.type == T_DATA :
		     reason == PIECE && !p->rx.piece.ip &&
			     starts_data(&p->rx, &p->parsed, &p->cursor)) &&
	    from_forwarder(p)) {
		recall_cost(p);
		add_ulc(skb, p);
	}
	/* Only NFD numbers its frames, and it joins any number of packets at a time. */
	if (config.paced && reason == PIECE && !p->rx.piece.ip && !(p->parsed.flags & NUMBERED))
		note_fragment(&p->rx);
	for (u32 layer = 0; layer < 2 && reason == PIECE; layer++)
		reason = join(p, false);
	if (reason)
		return;
	if (p->parsed.type == T_DATA) {
		if (config.front && !whole)
			recall_cost(p);
		if (from_forwarder(p))
			keep(p);
	} else if (!(p->parsed.flags & IS_NACK)) {
		note_forwarded(p);
	}
}
