/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* How to address whoever sent the frame in hand. At egress that frame is mirrored. */
#pragma once

#include "table.h"

#define DEFAULT_TTL 64

/* The MTU of paths that are narrower than their interface. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct path_key);
	__type(value, u32);
} paths SEC(".maps");

/* Looks up a datagram's source address, or its destination, in a trie of path keys. */
INLINE u32 *find_address(void *trie, u32 ifindex, const struct rx *rx, const bool destination)
{
	struct path_key key = { 8 * (sizeof(key) - sizeof(key.bits)), ifindex, (u16)rx->key.link };

	if (key.family == FACE_UDP4)
		WORD(u32, key.address) = rx->key.addresses[0] >> 32 * destination;
	else
		__builtin_memcpy(key.address, rx->key.addresses + 2 * destination, 16);
	return bpf_map_lookup_elem(trie, &key);
}

INLINE u32 frame_size_for(const struct rx *rx)
{
	u32 *mtu = rx->udp ? find_address(&paths, rx->link >> 32, rx, false) : NULL;
	u32 size = settings_of(rx->face)->frame_size;

	return mtu ? min(size, ETH_HEADER + *mtu) : size;
}

/* The frame's own headers, turned round, less any IP options. */
STAGE int address_sender(struct address *to, const struct rx *rx)
{
	struct ip4 *ip;
	u32 udp, ports;

	if (!to || !rx)
		return 0;
	ip = (void *)to->header + ETH_HEADER;
	udp = ip_payload_at(&rx->frame);
	ports = rx->key.ports;
	copy_words(to->header, rx->frame.bytes, MAX_HEADER);
	to->kind = rx->key.link;
	if (to->kind == FACE_UDP4) {
		/* The path may be narrower than is known, and then a router is to fragment. */
		ip->len = ip->id = ip->check = ip->fragment = 0;
		ip->version_len = 0x45;
		*(struct udp *)(ip + 1) = (struct udp){ ports, ports >> 16 };
		to->ip_sum = fold(words_sum(ip, sizeof(*ip)));
	} else if (to->kind == FACE_UDP6) {
		((struct ip6 *)ip)->next = PROTO_UDP;
		*(struct udp *)((struct ip6 *)ip + 1) = (struct udp){ ports, ports >> 16 };
	}
	mirror((void *)to);
	to->header_len = rx->udp ? udp + sizeof(struct udp) : ETH_HEADER;
	to->vlan = rx->link >> 16;
	to->group = to->header[0] & 1;
	to->mtu = min(frame_size_for(rx) - to->header_len, MAX_PACKET);
	to->udp_sum = fold(rx->pseudo + bpf_htons(PROTO_UDP) + ports);
	return 0;
}

/* Takes out of such an address what was the sender's own choice, or befell its packet on the way.
 */
INLINE void address_from_channel(struct address *to, const struct rx *rx)
{
	const u8 *own = face_at(channel_of(rx->face))->address.header + 6;
	struct ip4 *ip4 = (void *)to->header + ETH_HEADER;
	struct ip6 *ip6 = (void *)to->header + ETH_HEADER;

	WORD(u32, to->header) = WORD(u32, rx->frame.bytes + 6);
	WORD(u16, to->header + 4) = WORD(u16, rx->frame.bytes + 10);
	WORD(u32, to->header + 6) = WORD(u32, own);
	WORD(u16, to->header + 10) = WORD(u16, own + 4);
	to->group = false;
	if (to->kind == FACE_UDP4) {
		ip4->tos = 0;
		ip4->ttl = DEFAULT_TTL;
		to->ip_sum = fold(words_sum(ip4, sizeof(*ip4)));
	} else if (to->kind == FACE_UDP6) {
		WORD(u32, ip6) = 0x60;
		ip6->hops = DEFAULT_TTL;
	}
}
