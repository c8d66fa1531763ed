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
	peer->mtu = min(face_at(rx->face)->frame_size - peer->header_len, MAX_PACKET);
	peer->until = rx->now + jiffies(PEER_MS);
	peer->udp_sum =
		fold(rx->pseudo + bpf_htons(PROTO_UDP) + WORD(u32, byte_at(&rx->frame, rx->udp)));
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
STAGE int trust_peer(const struct rx *rx)
{
	struct face *known, peer = {};
	struct face_key key;

	if (!rx || face_at(rx->face)->kind != FACE_OPEN || !peer_from_frame(&peer, rx))
		return 0;
	key = peer_key(rx);
	known = bpf_map_lookup_elem(&peers, &key);
	if (rx->widest)
		peer.mtu = min(peer.mtu, max(rx->widest, MIN_PATH_MTU) - peer.header_len);
	else if (known && known->until > rx->now)
		peer.mtu = min(peer.mtu, known->mtu);
	if (!known || known->until + config.hz < peer.until || known->mtu > peer.mtu)
		bpf_map_update_elem(&peers, &key, &peer, BPF_ANY);
	return 0;
}
