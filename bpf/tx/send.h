/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Sending tx's packet. TC can do what XDP cannot: clone a frame, and so fragment a packet. */
#pragma once

#include "stored.h"

/* Where TC ingress copies bytes to work on them. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct frame));
} copies SEC(".maps");

struct sending {
	struct __sk_buff *skb;
	struct tx *tx;
	const struct rx *rx;
	const struct face *face;
	long failed;
};

INLINE bool send_clone(struct __sk_buff *skb, const struct tx *tx)
{
	return face_exists(tx->to.face) &&
	       !bpf_clone_redirect(skb, settings_of(tx->to.face)->ifindex, 0);
}

/* The frame that holds a packet's end can leave itself, if nothing else is to be sent. */
INLINE bool send_frame(struct __sk_buff *skb, struct tx *tx, bool ends)
{
	if (!ends || !tx->last)
		return send_clone(skb, tx);
	tx->out = tx->to.face;
	return true;
}

/* Makes the frame tx->header and a part of the body. Parts come in order. */
INLINE bool write_part(struct __sk_buff *skb, struct tx *tx, const struct rx *rx, u32 header_len,
		       u32 at, u32 len)
{
	if (!frame_begin(skb, HOOK_TC, tx, rx, header_len, len))
		return false;
	if (tx->body == STORED)
		return copy_stored(skb, HOOK_TC, tx, header_len, len);
	return frame_store(skb, HOOK_TC, header_len, byte_at(&rx->frame, tx->body + at), len,
			   MAX_PACKET);
}

/* Adds to a frame's UDP checksum the part that it carries, which had no sum of its own. */
STAGE int add_part_sum(struct __sk_buff *skb, u32 udp_end, u32 at, u32 len)
{
	struct frame *copy = array_at(&copies, 0);
	u64 bytes = opaque((u64)len - 1);

	return copy && bytes < MAX_PACKET && !bpf_skb_load_bytes(skb, at, copy->bytes, bytes + 1) &&
	       !bpf_l4_csum_replace(skb, udp_end - 2, 0,
				    sum_at(frame_sum(copy, 0, len), at - udp_end),
				    BPF_F_MARK_MANGLED_0);
}

/* NDNLP wants fields on the first fragment only, but ndnd reads the PitToken and the mark from the
 * last. */
static long send_fragment(u32 index, struct sending *s)
{
	struct tx *tx = s->tx;
	u32 at = index * tx->frag.size, len = min(tx->frag.size, tx->body_len - at), header_len;
	u32 sum = tx->frag.summed ? tx->parts.of[masked(index, 7)] : 0;

	tx->frag.index = index;
	if (index && likely(!(tx->fields & MARKED)))
		header_len = put_header(tx, s->face, FRAGMENTED, len, sum);
	else
		header_len = build_header(tx, s->face, FRAGMENTED | (index ? MARKED : tx->fields),
					  len, sum);
	if (header_len && write_part(s->skb, tx, s->rx, header_len, at, len) &&
	    (tx->frag.summed || s->face->address.kind == FACE_ETHER ||
	     add_part_sum(s->skb, s->face->address.header_len, header_len, len)) &&
	    send_frame(s->skb, tx, tx->frag.index + 1 == tx->frag.count))
		return 0;
	s->failed = true;
	return 1;
}

/* Fragments are of equal size, so that on most links they are the parts whose sums are known. */
INLINE bool send_fragments(struct sending *s)
{
	u32 overhead = 4 + fields_size(s->tx, FRAGMENTED | s->tx->fields) + 4;
	struct fragmenter *frag = &s->tx->frag;

	if (s->face->address.mtu <= overhead + 1)
		return false;
	frag->size = (s->face->address.mtu - overhead) & ~1;
	frag->count = (s->tx->body_len + frag->size - 1) / frag->size;
	frag->size = part_size(s->tx->body_len, frag->count);
	frag->summed = frag->count > 1 && frag->count == parts_in(s->tx->body_len);
	/*
	 * Random, since other CPUs and the host's forwarder number their fragments on this link
	 * too.
	 */
	frag->sequence = hash_spread(frag->sequence + bpf_get_prandom_u32());
	if (frag->count > MAX_FRAGMENTS)
		return false;
	bpf_loop(frag->count, send_fragment, s, 0);
	return !s->failed;
}

/* Sends the part of a datagram that starts at index * frag.size. Its headers are in tx->header. */
static long send_ip_fragment(u32 index, struct sending *s)
{
	struct tx *tx = s->tx;
	u32 offset = index * tx->frag.size,
	    len = min(tx->frag.size, tx->frag.head + tx->body_len - offset);
	u32 head = index ? 0 : tx->frag.head, header_len = ETH_HEADER + head;
	bool more = index + 1 < tx->frag.count;

	if (s->face->address.kind == FACE_UDP4) {
		struct ip4 *ip = (void *)tx->header + ETH_HEADER;
		const struct ip4 *own = (void *)s->face->address.header + ETH_HEADER;
		u16 total = bpf_htons(sizeof(*ip) + len), id = tx->frag.sequence;
		u16 fragment = bpf_htons(offset / 8) | (more ? IP4_MORE : 0);

		ip->len = total;
		ip->id = id;
		ip->fragment = fragment;
		ip->check = ~fold(s->face->address.ip_sum + (u16)~own->fragment + total + id +
				  fragment);
		header_len += sizeof(*ip);
	} else {
		struct ip6 *ip = (void *)tx->header + ETH_HEADER;
		struct ip6_fragment *fragment = (void *)(ip + 1);

		ip->len = bpf_htons(sizeof(*fragment) + len);
		ip->next = PROTO_FRAGMENT;
		*fragment = (struct ip6_fragment){ PROTO_UDP, 0,
						   bpf_htons(offset) | (more ? IP6_MORE : 0),
						   tx->frag.sequence };
		header_len += sizeof(*ip) + sizeof(*fragment);
	}
	if (write_part(s->skb, tx, s->rx, header_len, offset + head - tx->frag.head, len - head) &&
	    send_frame(s->skb, tx, !more))
		return 0;
	s->failed = true;
	return 1;
}

STAGE int make_room_for_fragment_header(struct tx *tx)
{
	const u32 udp = ETH_HEADER + sizeof(struct ip6);

#pragma unroll
	for (int i = MAX_FIELDS_SIZE; tx && i >= 0; i -= 8)
		WORD(u64, tx->header + udp + i + sizeof(struct ip6_fragment)) =
			WORD(u64, tx->header + udp + i);
	return 0;
}

/* Sends one datagram, whose header of so many bytes is built, as IP would fragment it. */
INLINE bool send_ip_fragments(struct sending *s, u32 header_len)
{
	u32 room = s->face->address.mtu + sizeof(struct udp);
	struct fragmenter *frag = &s->tx->frag;

	frag->head = header_len - s->face->address.header_len + sizeof(struct udp);
	if (s->face->address.kind == FACE_UDP6) {
		room -= sizeof(struct ip6_fragment);
		make_room_for_fragment_header(s->tx);
	}
	s->tx->udp = 0;
	frag->size = room & ~7;
	if (frag->size <= frag->head)
		return false;
	frag->count = (frag->head + s->tx->body_len + frag->size - 1) / frag->size;
	frag->sequence = bpf_get_prandom_u32();
	bpf_loop(frag->count, send_ip_fragment, s, 0);
	return !s->failed;
}

INLINE bool send_large(struct sending *s)
{
	u32 header_len = 0;
	bool sent;

	if (config.front && s->tx->by_ip)
		header_len = build_header(s->tx, s->face, s->tx->fields | ANY_LENGTH,
					  s->tx->body_len, s->tx->sum);
	sent = header_len ? send_ip_fragments(s, header_len) : send_fragments(s);
	s->tx->frag.count = 0;
	return sent;
}

INLINE bool send_from_xdp(struct xdp_md *xdp, struct tx *tx, struct rx *rx, const struct face *face,
			  bool unchanged)
{
	u32 header_len = build_header(tx, face, tx->fields, tx->body_len, tx->sum);

	if (!header_len)
		return false;
	if (!(unchanged && can_keep_body(tx, rx, header_len) &&
	      xdp_swap_header(xdp, tx, rx, header_len)) &&
	    !(rx_complete(xdp, HOOK_XDP, rx) &&
	      frame_write(xdp, HOOK_XDP, tx, rx, header_len, byte_at(&rx->frame, tx->body),
			  tx->body_len, MAX_PACKET)))
		return false;
	tx->out = tx->to.face;
	return true;
}

STAGE int send_from_tc(struct __sk_buff *skb, struct tx *tx, const struct rx *rx,
		       const struct face *face)
{
	u32 header_len = 0;

	if (!tx || !rx || !face)
		return false;
	if (tx->body_len <= face->address.mtu)
		header_len = build_header(tx, face, tx->fields, tx->body_len, tx->sum);
	if (!header_len)
		return send_large(&(struct sending){ skb, tx, rx, face });
	return write_part(skb, tx, rx, header_len, 0, tx->body_len) && send_frame(skb, tx, true);
}
