/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What the host's forwarder sends, from which a front cache learns.
 *
 *   Interest leaves → timestamp it
 *   Data leaves     → add its cost as ULC → give the peer a face → admit?
 *
 * Only what the forwarder sends is stored, so nothing that it would refuse gets in.
 */
#pragma once

#include "front_arrival.h"
#include "host.h"

#define MIN_PATH_MTU 576

/* Data that was not seen to arrive came from the forwarder's own store, or from the host. */
INLINE void recall_cost(struct packet *p)
{
	wants_prefetch(&p->rx, p->parsed.hash);
	prefetch(lossy_row(NO_CACHE_TABLE, p->parsed.hash));
	store_prefetch(&p->admit, p->parsed.hash);
	p->cost.judged = p->cost.ulc =
		lossy_get(ARRIVAL_COSTS_TABLE, p->parsed.hash).value ?:
			cost_ewma(p->parsed.hash, config.local_cost) >> COST_SHIFT;
}

/* Adds ULC to an outgoing frame where there is room, and keeps its other link-layer fields. */
STAGE int add_ulc(struct __sk_buff *skb, struct packet *p)
{
	struct tlv outer;
	u32 start, size, at;

	if (!p || p->parsed.flags & WITH_ULC ||
	    (p->rx.udp && p->rx.udp != ip_payload_at(&p->rx.frame)))
		return 0;
	address_sender(&p->tx.address, &p->rx);
	start = p->tx.address.header_len;
	size = 0;
	if (p->parsed.body != start && tlv_read(&p->rx.frame, start, p->rx.len, &outer)) {
		start = outer.value;
		size = outer.len - tlv_size(p->parsed.body_len);
	}
	if (size > MAX_FIELDS_SIZE - 32 ||
	    tlv_size(size + ULC_SIZE + tlv_size(p->parsed.body_len)) > p->tx.address.mtu)
		return 0;
	at = start_header(&p->tx, &p->tx.address);
	at += tlv_put(header_at(&p->tx, at), T_LP_PACKET,
		      size + ULC_SIZE + tlv_size(p->parsed.body_len));
	copy_words(header_at(&p->tx, at), byte_at(&p->rx.frame, start), MAX_FIELDS_SIZE - 32);
	p->tx.ulc = p->cost.ulc;
	at = put_ulc(&p->tx, at + size);
	at += tlv_put(header_at(&p->tx, at), T_FRAGMENT, p->parsed.body_len);
	at = finish_header(&p->tx, &p->tx.address, at, p->parsed.body_len,
			   p->rx.udp ? body_sum(&p->rx, &p->parsed) : 0);
	if (!frame_write(skb, HOOK_TC, &p->tx, &p->rx, at, byte_at(&p->rx.frame, p->parsed.body),
			 p->parsed.body_len, MAX_PACKET)) {
		mirror((void *)p->rx.frame.bytes);
		frame_restore(skb, HOOK_TC, &p->tx, &p->rx);
		mirror((void *)p->rx.frame.bytes);
	}
	return 0;
}

INLINE void add_wants(struct packet *p, u64 name)
{
	u32 wants = wanted(&p->rx, name);

	p->departure.wants |= wants & WANTS;
	p->departure.waited = max(p->departure.waited, time_wanted(wants));
}

/* Gathers how the recipient asked, for all the Interests that the Data may be answering. */
static long gather_wants(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct key key;

	if (!next_prefix(&p->rx, &p->parsed, &p->cursor, &key))
		return 1;
	add_wants(p, key.hash ^ AS_PREFIX);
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
	if (answer_wanted(&p->rx, key.hash ^ AS_PREFIX))
		offer(p, key, p->departure.wants == WANTS_FRESH ? loop->result : 0);
	return 0;
}

/* Whether the frame tells nothing of its recipient that the face did not know a second ago. */
INLINE bool is_up_to_date(const struct face *face, const struct rx *rx)
{
	return !is_channel(face) && face->seen + config.hz > rx->now &&
	       face->expires > rx->now + 1 &&
	       (!rx->frag_mode ||
		(rx->frag_mode == face->frag_mode &&
		 (!face->on_demand ||
		  max(rx->widest, MIN_PATH_MTU) >= face->address.header_len + face->address.mtu)));
}

/*
 * Data from the forwarder keeps its recipient's face alive, which hits do not: so the forwarder,
 * which would close a face that seems idle, gets an Interest now and then. The host's own fragments
 * tell how the peer likes large Data, and what the path takes.
 */
STAGE int learn_peer(struct __sk_buff *skb, struct packet *p)
{
	struct face *face;
	u32 id;

	if (!p)
		return 0;
	face = face_at(p->rx.face);
	if (p->rx.udp && p->rx.frag_mode)
		set_runtime_setting(SETTING_FRAG_MODE, p->rx.frag_mode);
	p->admit.forwarder = face->forwarder;
	if (is_up_to_date(face, &p->rx))
		return 0;
	p->admit.forwarder = forwarder_number(skb, HOOK_EGRESS, &p->rx);
	if (is_open(p->rx.face)) {
		if (is_filtered(p->rx.udp) && !agent_runs(p->rx.now) && is_channel(face))
			return 0;
		address_sender(&p->tx.address, &p->rx);
		face = face_at(former_face(&p->rx));
		if (p->rx.frag_mode)
			p->tx.address.mtu =
				min(p->tx.address.mtu,
				    max(p->rx.widest, MIN_PATH_MTU) - p->tx.address.header_len);
		else if (face->on_demand && !face->stale)
			p->tx.address.mtu = min(p->tx.address.mtu, face->address.mtu);
		if (!(id = open_face(&p->tx.address, &p->rx, p->admit.forwarder)))
			return 0;
		p->rx.face = id;
		face = face_at(id);
	} else {
		face->forwarder = p->admit.forwarder;
		keep_alive(face, face->settings.idle, p->rx.now);
	}
	face->frag_mode = p->rx.frag_mode ?: face->frag_mode;
	return 0;
}

/*
 * An answer shows that the host's policy let its Interest in, and lets Data out. The lease counts
 * from the Interest, since a rule may have changed while the forwarder fetched.
 */
INLINE void lease_peer(struct packet *p)
{
	struct face *face = face_at(p->rx.face);

	if (is_filtered(p->rx.udp) && p->departure.waited && !is_channel(face) &&
	    agent_runs(p->rx.now))
		grant_lease(&face->lease, p->rx.now - jiffies(p->departure.waited / 1000), true);
}

/* A stored copy knows its own age, whatever the tables have forgotten. */
STAGE u64 stored_freshness(struct packet *p)
{
	struct found found = {};
	struct entry *entry;
	u64 until;

	if (!p || face_at(p->rx.face)->forwarder != p->admit.forwarder)
		return 0;
	found.hash = p->parsed.hash;
	entry = find_under(&p->rx, &p->parsed, &found);
	if (!entry || entry->len != p->parsed.body_len ||
	    entry->sum != body_sum(&p->rx, &p->parsed) ||
	    name_hash((void *)entry->data, min(p->parsed.body_len, MAX_NAME)) != p->departure.start)
		return 0;
	until = entry->fresh_until;
	return store_intact(entry, &found) ? until : 0;
}

STAGE int keep(struct packet *p)
{
	struct loop loop = { .p = p };

	if (!p || too_large_to_store(&p->parsed) || flaw_in_name(p))
		return 0;
	p->departure = (struct departure){ .start = hash_of_start(&p->rx, &p->parsed) };
	freshness_prefetch(&p->rx, &p->parsed, p->departure.start);
	add_wants(p, p->parsed.hash);
	answer_wanted(&p->rx, p->parsed.hash);
	if (longer_names_expected(&p->rx)) {
		add_wants(p, p->parsed.hash ^ AS_PREFIX);
		answer_wanted(&p->rx, p->parsed.hash ^ AS_PREFIX);
	}
	each_prefix(&loop, gather_wants);
	lease_peer(p);
	if (p->parsed.period) {
		p->departure.stored_fresh = stored_freshness(p);
		loop.result = fresh_until(&p->rx, &p->parsed, &p->departure);
	}
	if ((!p->parsed.period && !is_lasting(&p->rx, &p->parsed, &p->departure)) ||
	    came_with_no_cache(&p->rx, p->parsed.hash))
		p->parsed.flags |= NO_CACHE;
	each_prefix(&loop, keep_by_prefix);
	count_offer(p, offer(p, whole_name(&p->parsed), loop.result));
	return 0;
}

INLINE void record_forwarded(struct packet *p)
{
	u64 expiry = expiry_of(&p->rx, &p->parsed), name = hash_less_digest(&p->rx, &p->parsed);

	record_host_interest(&p->rx, name, expiry);
	if (config.router)
		raise_runtime_setting(SETTING_HOST_UNTIL, expiry);
	if (p->parsed.flags & CAN_BE_PREFIX) {
		record_host_interest(&p->rx, name ^ AS_PREFIX, expiry);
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

/* Watches a frame that the host sends, which is mirrored, or a datagram that was gathered. */
INLINE void front_departure(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason = identify(p) ?: p->rx.widest ? parse(p) : parse_skb(skb, p);

	if (reason == TO_REASSEMBLE && !p->rx.widest && begin_gathering(&p->assembly, &p->rx))
		return;
	/* ULC goes into the skb, so that must hold the packet's start. */
	if (!p->rx.widest &&
	    (!reason ? p->parsed.type == T_DATA :
		       reason == TO_REASSEMBLE && !p->rx.fragment.ip &&
			       !parse_data_start(&p->rx, &p->parsed, &p->cursor)) &&
	    from_forwarder(p)) {
		recall_cost(p);
		add_ulc(skb, p);
	}
	/* Only NFD numbers its frames, and it reassembles any number of packets at a time. */
	if (config.paced && reason == TO_REASSEMBLE && !p->rx.fragment.ip && !p->rx.widest &&
	    !(p->parsed.flags & NUMBERED))
		track_fragment(&p->rx);
	for (u32 layer = 0; layer < 2 && reason == TO_REASSEMBLE; layer++)
		reason = reassemble_packet(p, false);
	if (reason)
		return;
	if (p->parsed.type == T_DATA) {
		if (config.front && p->rx.widest)
			recall_cost(p);
		if (from_forwarder(p)) {
			learn_peer(skb, p);
			keep(p);
		}
	} else if (!(p->parsed.flags & IS_NACK)) {
		record_forwarded(p);
		if (config.follows && p->rx.face && !is_open(p->rx.face) && from_forwarder(p))
			learn_peer(skb, p);
	}
}
