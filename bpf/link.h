/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Ethernet, IP and UDP: whether a frame is NDN, which face it came by, and whether it is intact. */
#pragma once

#include "checksum.h"

#define ETH_HEADER	 14
#define ETH_TYPE	 12
#define ETH_MIN		 60
#define TYPE_NDN	 bpf_htons(0x8624)
#define TYPE_IP4	 bpf_htons(0x0800)
#define PROTO_UDP	 17
#define VLAN_ID		 0xfff
#define MAX_LINK_HEADERS (ETH_HEADER + 60 + 8) /* with IPv4 options and UDP */
#define IP4_MORE	 bpf_htons(0x2000)
#define IP4_OFFSET	 bpf_htons(0x1fff)

struct ip4 {
	u8 version_len, tos;
	u16 len, id, fragment;
	u8 ttl, protocol;
	u16 check;
	u32 source, destination;
};

struct udp {
	u16 source, destination, len, check;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, MAX_FACES);
	__type(key, u32);
	__type(value, struct face);
} faces SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4 * MAX_FACES); /* two keys a face, and room to replace them */
	__type(key, struct face_key);
	__type(value, u32);
} face_ids SEC(".maps");

INLINE u32 ip4_header_len(const struct ip4 *ip)
{
	return (ip->version_len & 0xf) * 4;
}

/* All that other traffic pays for. */
INLINE bool is_ndn(void *data, void *end)
{
	struct ip4 *ip = data + ETH_HEADER;
	struct udp *udp;
	u16 port;

	if (data + ETH_HEADER > end)
		return false;
	if (WORD(u16, data + ETH_TYPE) == TYPE_NDN)
		return true;
	if (WORD(u16, data + ETH_TYPE) != TYPE_IP4 || (void *)(ip + 1) > end ||
	    ip->protocol != PROTO_UDP || ip->fragment & IP4_OFFSET)
		return false;
	udp = (void *)ip + ip4_header_len(ip);
	if ((void *)(udp + 1) > end)
		return false;
	port = bpf_ntohs(udp->destination);
	return config.ports[port / 8] >> port % 8 & 1;
}

INLINE bool same_key(const struct face_key *a, const struct face_key *b)
{
	u64 differ = 0;

#pragma unroll
	for (u32 i = 0; i < sizeof(*a); i += 8)
		differ |= WORD(u64, (void *)a + i) ^ WORD(u64, (void *)b + i);
	return !differ;
}

/* Hashing a key costs as much as parsing an Interest, so each CPU remembers its last answers. */
INLINE u32 face_of(struct packet *p, struct face_key *key)
{
	u32 mix = key->ifindex + key->source[3] + key->source[5] + key->ports[1];
	struct face_hint *hint = &p->hints[masked(mix, FACE_HINTS - 1)];
	struct face *face = array_at(&faces, hint->face);
	u32 *id;

	if (likely(face && face->version == hint->version && same_key(key, &hint->key)))
		return hint->face;

	hint->key = *key;
	hint->face = 0;
	hint->version = ~0;
	id = bpf_map_lookup_elem(&face_ids, key);
	if (!id && key->kind == FACE_ETHER) {
		WORD(u64, key->source) = 0;
		id = bpf_map_lookup_elem(&face_ids, key);
	}
	if (!id)
		return 0;
	hint->face = *id;
	face = array_at(&faces, hint->face);
	if (face)
		hint->version = face->version;
	return hint->face;
}

INLINE enum reason parse_udp4(struct packet *p, struct face_key *key)
{
	struct ip4 *ip = (void *)p->frame + ETH_HEADER;
	u32 header_len = ip4_header_len(ip), len = bpf_ntohs(ip->len);
	struct udp *udp = (void *)ip + header_len;
	u64 sum = 0;

	key->kind = FACE_UDP4;
	WORD(u32, key->source) = ip->source;
	WORD(u32, key->destination) = ip->destination;
	WORD(u32, key->ports) = WORD(u32, udp);
	p->is.udp = ETH_HEADER + header_len;
	p->at = p->is.udp + sizeof(*udp);
	p->end = ETH_HEADER + len;

	if (ip->version_len >> 4 != 4 || header_len < sizeof(*ip) || p->at > p->end ||
	    p->end > p->frame_len)
		return MALFORMED;
#pragma unroll
	for (u32 i = 0; i < sizeof(*ip); i += 4)
		sum += WORD(u32, (void *)ip + i);
	if (unlikely(header_len > sizeof(*ip)))
		sum = frame_sum(p, ETH_HEADER, header_len);
	if (fold(sum) != 0xffff)
		return BAD_CHECKSUM;
	if (ip->fragment & IP4_MORE)
		return FRAGMENT;
	return bpf_ntohs(udp->len) == len - header_len ? CONTINUE : MALFORMED;
}

/* Finds the face, and leaves p->at and p->end around the NDN bytes. */
STAGE int parse_link(struct packet *p, u32 ifindex, u32 vlan)
{
	struct face_key key __attribute__((aligned(8))) = { .ifindex = ifindex, .vlan = vlan };
	enum reason reason = CONTINUE;
	struct face *face;

	if (!p)
		return MALFORMED;
	if (WORD(u16, p->frame + ETH_TYPE) == TYPE_NDN) {
		WORD(u64, key.destination) = first_bytes(WORD(u64, p->frame), 6);
		WORD(u64, key.source) = first_bytes(WORD(u64, p->frame + 6), 6);
		p->at = ETH_HEADER;
		p->end = p->frame_len;
	} else {
		reason = parse_udp4(p, &key);
	}
	p->is.face = face_of(p, &key);
	face = array_at(&faces, p->is.face);
	if (!face || !p->is.face)
		return NO_FACE;
	return face->mtu ? reason : FACE_DOWN;
}

/*
 * Checks the UDP checksum of a parsed packet. A sender on the same machine leaves only the
 * pseudo-header's sum there, for hardware that a veth does not have; such bytes never met a wire.
 */
STAGE int check_udp(struct packet *p)
{
	struct udp *udp;
	struct ip4 *ip;
	u32 head;
	u64 sum;

	if (!p)
		return MALFORMED;
	ip = (void *)p->frame + ETH_HEADER;
	udp = (void *)byte_at(p, p->is.udp);
	sum = (u64)ip->source + ip->destination + bpf_htons(PROTO_UDP) + udp->len;
	if (!udp->check)
		return CONTINUE;
	if (udp->check == fold(sum)) {
		p->is.flags |= UNFINISHED;
		return CONTINUE;
	}
	head = p->is.body - p->is.udp;
	sum += frame_sum(p, p->is.udp, head) + sum_at(body_sum(p), head);
	return fold(sum) == 0xffff ? CONTINUE : BAD_CHECKSUM;
}
