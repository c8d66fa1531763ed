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

/* Looks up a hint's key. */
STAGE int find_face(struct face_hint *hint)
{
	struct face_key key;
	u32 *id;

	if (!hint)
		return 0;
	key = hint->key;
	id = bpf_map_lookup_elem(&face_ids, &key);
	if (!id && (u16)key.link == FACE_ETHER) {
		key.addresses[1] = 0;
		id = bpf_map_lookup_elem(&face_ids, &key);
	}
	hint->face = id ? *id : 0;
	hint->version = id ? face_at(*id)->version : ~0;
	return 0;
}

/*
 * Hashing a key costs as much as parsing an Interest, so each CPU remembers its last answers.
 * Only so many words of the addresses are in use.
 */
INLINE enum reason face_of(struct packet *p, const struct face_key *key, const u32 words)
{
	u64 mix = (key->link + key->ports + key->addresses[0] + key->addresses[1]) * GOLDEN;
	struct face_hint *hint = &p->hints[masked(mix >> 60, FACE_HINTS - 1)];
	u64 differ = (hint->key.link ^ key->link) | (hint->key.ports ^ key->ports);

#pragma unroll
	for (u32 i = 0; i < words; i++)
		differ |= hint->key.addresses[i] ^ key->addresses[i];
	if (unlikely(differ || face_at(hint->face)->version != hint->version)) {
		hint->key = *key;
		find_face(hint);
	}
	p->is.face = hint->face;
	if (likely(face_at(hint->face)->mtu))
		return CONTINUE;
	return hint->face ? FACE_DOWN : NO_FACE;
}

INLINE enum reason parse_udp4(struct packet *p, u64 link)
{
	struct ip4 *ip = (void *)p->frame + ETH_HEADER;
	u32 header_len = ip4_header_len(ip), len = bpf_ntohs(ip->len);
	struct udp *udp = (void *)ip + header_len;
	struct face_key key = { link | FACE_UDP4, WORD(u32, udp), { WORD(u64, &ip->source) } };
	enum reason reason = face_of(p, &key, 1);
	u64 sum = 0;

	if (reason)
		return reason;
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

INLINE enum reason parse_ether(struct packet *p, u64 link)
{
	struct face_key key = { .link = link | FACE_ETHER };

	key.addresses[0] = first_bytes(WORD(u64, p->frame), 6);
	key.addresses[1] = first_bytes(WORD(u64, p->frame + 6), 6);
	p->at = ETH_HEADER;
	p->end = p->frame_len;
	return face_of(p, &key, 2);
}

/* Finds the face, and leaves p->at and p->end around the NDN bytes. */
STAGE int parse_link(struct packet *p, u64 link)
{
	if (!p)
		return MALFORMED;
	return WORD(u16, p->frame + ETH_TYPE) == TYPE_NDN ? parse_ether(p, link) :
							    parse_udp4(p, link);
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
