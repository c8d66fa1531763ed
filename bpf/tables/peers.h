/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* A front cache's peers: whom the forwarder lately sent Data, and how to address them. */
#pragma once

#include "faces.h"

#define PEER_MS	     60000
#define MIN_PATH_MTU 576

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct face_key);
	__type(value, struct face);
} peers SEC(".maps");

/* When the same trust ends for each face that has its own; 0 until it is first needed. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_FACES);
	__type(key, u32);
	__type(value, u64);
} leases SEC(".maps");

/* The MTU of paths that are narrower than their interface. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct path_key);
	__type(value, u32);
} paths SEC(".maps");

/* The longest frame for the recipient of an outgoing frame, which is mirrored. */
INLINE u32 frame_size_for(const struct rx *rx)
{
	struct path_key key = { 8 * (sizeof(key) - sizeof(key.bits)), rx->link >> 32 };
	u32 size = face_at(rx->face)->frame_size, *mtu;

	if (!rx->udp)
		return size;
	key.family = (u16)rx->key.link;
	if (key.family == FACE_UDP4)
		WORD(u32, key.address) = rx->key.addresses[0];
	else
		__builtin_memcpy(key.address, rx->key.addresses, sizeof(key.address));
	mtu = bpf_map_lookup_elem(&paths, &key);
	return mtu ? min(size, ETH_HEADER + *mtu) : size;
}

INLINE bool lease_runs(const struct rx *rx)
{
	u64 *until = array_at(&leases, rx->face);

	if (until && !*until)
		*until = rx->now + jiffies(PEER_MS);
	return until && *until > rx->now;
}

/* An Ethernet group is one peer, whoever in it asks. */
INLINE struct face_key peer_key(const struct rx *rx)
{
	struct face_key key = rx->key;

	if (!rx->udp && key.addresses[0] & 1)
		key.addresses[1] = 0;
	return key;
}

/* Copies out the sender, if it may be answered ahead of the firewall. */
STAGE int find_peer(struct face *into, const struct rx *rx)
{
	struct face_key key;
	struct face *peer;

	if (!into || !rx)
		return false;
	key = peer_key(rx);
	peer = bpf_map_lookup_elem(&peers, &key);
	if (!peer || peer->until <= rx->now)
		return false;
	copy_words(into, peer, sizeof(*peer));
	fence();
	return bpf_map_lookup_elem(&peers, &key) == peer; /* else it was reused meanwhile */
}

/* Makes the face that an outgoing frame, which is mirrored, goes to. */
STAGE int peer_from_frame(struct face *peer, const struct rx *rx)
{
	struct ip4 *ip;

	if (!peer || !rx || (rx->udp && rx->udp != ip_payload_at(&rx->frame)))
		return false;
	ip = (void *)peer->header + ETH_HEADER;
	copy_words(peer->header, rx->frame.bytes, MAX_HEADER);
	mirror((void *)peer);
	peer->kind = !rx->udp				? FACE_ETHER :
		     frame_type(&rx->frame) == TYPE_IP4 ? FACE_UDP4 :
							  FACE_UDP6;
	peer->header_len = rx->udp ? rx->udp + sizeof(struct udp) : ETH_HEADER;
	peer->vlan = rx->link >> 16;
	peer->mtu = min(frame_size_for(rx) - peer->header_len, MAX_PACKET);
	peer->until = rx->now + jiffies(PEER_MS);
	peer->udp_sum =
		fold(rx->pseudo + bpf_htons(PROTO_UDP) + WORD(u32, byte_at(&rx->frame, rx->udp)));
	if (peer->kind == FACE_UDP4) {
		/* The path may be narrower than is known, and then a router is to cut, not drop. */
		ip->len = ip->id = ip->check = ip->fragment = 0;
		peer->ip_sum = fold(words_sum(ip, sizeof(*ip)));
	}
	return true;
}

/*
 * Hits do not renew a peer. So now and then the firewall has its say again, and the forwarder,
 * which would close a face that seems idle, gets an Interest. The host's own pieces tell how the
 * peer likes large Data, and what the path takes.
 */
STAGE int trust_peer(const struct rx *rx)
{
	struct face *known, peer = {};
	struct face_key key;
	u64 *lease;

	if (!rx)
		return 0;
	if (rx->udp && rx->form)
		set_knob(KNOB_FORM, rx->form);
	if (face_at(rx->face)->kind != FACE_OPEN) {
		if (rx->form)
			face_at(rx->face)->form = rx->form;
		lease = array_at(&leases, rx->face);
		if (lease && *lease + config.hz < rx->now + jiffies(PEER_MS))
			*lease = rx->now + jiffies(PEER_MS);
		return 0;
	}
	if (!peer_from_frame(&peer, rx))
		return 0;
	key = peer_key(rx);
	known = bpf_map_lookup_elem(&peers, &key);
	if (rx->form) {
		peer.form = rx->form;
		peer.mtu = min(peer.mtu, max(rx->widest, MIN_PATH_MTU) - peer.header_len);
	} else if (known) {
		peer.form = known->form;
		peer.mtu = min(peer.mtu, known->mtu);
	}
	if (!known || known->until + config.hz < peer.until || known->mtu > peer.mtu ||
	    known->form != peer.form)
		bpf_map_update_elem(&peers, &key, &peer, BPF_ANY);
	return 0;
}
