/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A front cache: the host's forwarder does the forwarding, and the node learns by watching it.
 *
 *   Interest leaves → note when            Data arrives → note what it cost
 *   Data leaves     → stamp that cost as ULC → trust the peer → admit?
 *
 * Only what the forwarder sends is stored, so nothing that it would refuse gets in.
 */
#pragma once

#include "pending.h"
#include "reassembly.h"
#include "send.h"
#include "store.h"

#define PEER_MS	     60000
#define MIN_PATH_MTU 576
#define MAX_PREFIXES 8 /* CanBePrefix Interests that one Data is stored for */

/* Whom the forwarder lately sent Data, and how to address them. */
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct face_key);
	__type(value, struct face);
} peers SEC(".maps");

/* An Ethernet group is one peer, whoever in it asks. */
INLINE struct face_key peer_key(struct packet *p)
{
	struct face_key key = p->hints[masked(p->is.hint, FACE_HINTS - 1)].key;

	if (!p->is.udp && key.addresses[0] & 1)
		key.addresses[1] = 0;
	return key;
}

/* Puts the sender in p->peer, if it may be answered ahead of the firewall. */
STAGE int find_peer(struct packet *p)
{
	struct face_key key;
	struct face *peer;

	if (!p)
		return false;
	key = peer_key(p);
	peer = bpf_map_lookup_elem(&peers, &key);
	if (!peer || peer->until <= p->now)
		return false;
	copy_words(&p->peer, peer, sizeof(*peer));
	fence();
	return bpf_map_lookup_elem(&peers, &key) == peer; /* else it was reused meanwhile */
}

/* Makes p->peer the face that an outgoing frame, which is mirrored, goes to. */
STAGE int peer_from_frame(struct packet *p)
{
	struct face *peer;
	struct ip4 *ip;

	if (!p || (p->is.udp && p->is.udp != ip_payload_at(p)))
		return false;
	peer = &p->peer;
	ip = (void *)peer->header + ETH_HEADER;
	copy_words(peer->header, p->frame, MAX_HEADER);
	mirror((void *)peer);
	peer->kind = !p->is.udp ? FACE_ETHER : frame_type(p) == TYPE_IP4 ? FACE_UDP4 : FACE_UDP6;
	peer->header_len = p->is.udp ? p->is.udp + sizeof(struct udp) : ETH_HEADER;
	peer->vlan = p->link >> 16;
	peer->mtu = min(face_at(p->is.face)->frame_size - peer->header_len, MAX_PACKET);
	peer->until = p->now + jiffies(PEER_MS);
	peer->udp_sum = fold(p->pseudo + bpf_htons(PROTO_UDP) + WORD(u32, byte_at(p, p->is.udp)));
	if (peer->kind == FACE_UDP4) {
		ip->len = ip->id = ip->check = 0;
		peer->ip_sum = fold(words_sum(ip, sizeof(*ip)));
	}
	return true;
}

/*
 * Hits do not renew a peer, so now and then the forwarder and the firewall have their say again.
 * The size of the host's own pieces tells what the path to the peer takes.
 */
INLINE void trust_peer(struct packet *p)
{
	struct face_key key = peer_key(p);
	struct face *known;

	if (face_at(p->is.face)->kind != FACE_OPEN || !peer_from_frame(p))
		return;
	known = bpf_map_lookup_elem(&peers, &key);
	if (p->is.widest)
		p->peer.mtu =
			min(p->peer.mtu, max(p->is.widest, MIN_PATH_MTU) - p->peer.header_len);
	else if (known && known->until > p->now)
		p->peer.mtu = min(p->peer.mtu, known->mtu);
	if ((!known || known->until + config.hz < p->peer.until || known->mtu > p->peer.mtu) &&
	    (p = in_map(p)))
		bpf_map_update_elem(&peers, &key, &p->peer, BPF_ANY);
}

/* Data on its way up: notes its cost, if the forwarder asked for it. */
STAGE int front_arrival(struct packet *p)
{
	if (!p || !config.front || !note_of(p->hash, NOTE_ASKED))
		return 0;
	p->key.hash = p->hash;
	cost_arrive(p);
	cost_learn(p);
	note(p->hash, NOTE_ASKED, 0);
	note(p->hash, NOTE_COST, p->cost ?: 1);
	return 0;
}

/* An Interest on its way up: if it can be a prefix, its Data is to be stored under its name too. */
INLINE void front_miss(struct packet *p)
{
	if (!config.front || !(p->is.flags & CAN_BE_PREFIX))
		return;
	/* A router needs its pending table, which strangers must not fill. */
	if (config.router && face_at(p->is.face)->kind == FACE_OPEN && !find_peer(p))
		return;
	p->to.face = 0;
	pending_add(p);
}

/* Data that was not noted came from the forwarder's own store, or from the host. */
INLINE void recall_cost(struct packet *p)
{
	p->cost =
		note_of(p->hash, NOTE_COST) ?: cost_mean(p->hash, config.local_cost) >> COST_SHIFT;
	p->is.ulc = p->cost;
}

/* Adds ULC to an outgoing frame where there is room, and keeps its other link-layer fields. */
STAGE int stamp(struct __sk_buff *skb, struct packet *p)
{
	struct tlv outer;
	u32 start, size, at;

	if (!p || p->is.flags & PAST_ULC || !peer_from_frame(p))
		return 0;
	start = p->peer.header_len;
	size = 0;
	if (p->is.body != start && tlv_read(p, start, p->frame_len, &outer)) {
		start = outer.value;
		size = outer.len - tlv_size(p->is.body_len);
	}
	if (size > MAX_FIELDS_SIZE - 32 ||
	    tlv_size(size + ULC_SIZE + tlv_size(p->is.body_len)) > p->peer.mtu)
		return 0;
	at = start_header(p, &p->peer);
	at += tlv_put(header_at(p, at), T_LP_PACKET, size + ULC_SIZE + tlv_size(p->is.body_len));
	copy_words(header_at(p, at), byte_at(p, start), MAX_FIELDS_SIZE - 32);
	at = put_ulc(p, at + size);
	at += tlv_put(header_at(p, at), T_FRAGMENT, p->is.body_len);
	at = finish_header(p, &p->peer, at, p->is.body_len, sum_for(p, &p->peer));
	if (!frame_write_body(skb, HOOK_TC, p, at)) {
		mirror((void *)p->frame);
		frame_restore(skb, HOOK_TC, p);
		mirror((void *)p->frame);
	}
	return 0;
}

static long keep_by_prefix(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;

	if (!pending_take(p))
		return 1;
	pending_remove(p->taken);
	if (p->key.len != p->is.name_len)
		store_admit(p);
	return 0;
}

STAGE int keep(struct packet *p)
{
	struct loop loop = { .p = p };

	if (!p)
		return 0;
	trust_peer(p);
	if (too_large(p) || name_check(p))
		return 0;
	p->upstream = 0;
	bpf_loop(MAX_PREFIXES, keep_by_prefix, &loop, 0);
	store_offer(p);
	return 0;
}

/* Any user can send to an NDN port, but only the forwarder sends from one. The frame is mirrored.
 */
INLINE bool from_forwarder(struct packet *p)
{
	return !p->is.udp || is_ndn_port(((struct udp *)byte_at(p, p->is.udp))->destination);
}

/* Watches a frame that the host sends. It is parsed mirrored, so that it finds its face. */
INLINE void front_departure(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason;
	bool whole;

	mirror((void *)p->frame);
	reason = parse_link(p) ?: parse_ndn(p);
	whole = reason == CONTINUE;
	if ((whole ? p->is.type == T_DATA : reason == PIECE && !p->piece.ip && starts_data(p)) &&
	    from_forwarder(p)) {
		recall_cost(p);
		stamp(skb, p);
	}
	for (u32 layer = 0; layer < 2 && reason == PIECE; layer++)
		reason = reassemble(p, true, false);
	if (reason)
		return;
	if (p->is.type == T_DATA) {
		if (!whole)
			recall_cost(p);
		if (from_forwarder(p))
			keep(p);
	} else if (!(p->is.flags & IS_NACK)) {
		note_asked(p, face_at(p->is.face));
	}
}
