/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The frame that came, and what its Ethernet, IP and UDP headers say. */
#pragma once

#include "../wire/ip.h"
#include "../wire/name.h"

/* A fragment covers start to end of total, which is 0 if it does not tell. */
struct rx_fragment {
	u64 id;
	u32 ip;
	u32 from, len;	       /* in the frame */
	u32 start, end, total; /* end is 0 for a fragment that cannot be placed */
};

struct rx {
	u64 now;
	u64 link;   /* as in a face's key, less the kind */
	u64 pseudo; /* the sum of the IP addresses */
	u32 hook;
	u32 len;
	u32 rest; /* where the frame now has the bytes that the copy lacks; else 0 */
	u32 face;
	u32 udp;	     /* where that header is; 0 on an Ethernet face */
	u32 offloaded;	     /* the UDP checksum was left for hardware to finish */
	u32 widest;	     /* the longest frame, if the packet came in fragments */
	u32 frag_mode;	     /* of those fragments */
	struct face_key key; /* its link is 0 if the frame does not tell its face */
	struct rx_fragment fragment;
	struct frame frame __attribute__((aligned(32)));
} __attribute__((aligned(64)));

/*
 * Stands for the sender, or at egress the recipient. An Ethernet group is one, whoever in it asks.
 */
INLINE u64 neighbour_of(const struct rx *rx)
{
	const u64 *a = rx->key.addresses;
	u64 second = !rx->udp && a[0] & 1 ? 0 : a[1];

	return hash_spread(hash_spread(rx->key.link + a[0] * GOLDEN + a[2]) + rx->key.ports +
			   second * GOLDEN + a[3]);
}

/* The later stages keep their state before rx: see struct packet. */
#define RX_OFFSET 5568

/*
 * The packet in hand. There is one for each hook, since sending from one can run another. Within a
 * hook, a CPU must finish one packet before it starts the next: see loader/preemption.go.
 */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, HOOK_EGRESS + 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, RX_OFFSET + sizeof(struct rx));
} packets SEC(".maps");

/* The same rx, by the map's own pointer: Linux 6.1 takes no map's value from a STAGE's argument. */
INLINE struct rx *rx_in_map(const struct rx *rx)
{
	void *packet = array_at(&packets, rx->hook);

	return packet ? packet + RX_OFFSET : NULL;
}

/* A helper takes longer to start a copy than a program takes to finish one this short. */
#define SHORT_COPY 128

/* Copies up to SHORT_COPY bytes. */
INLINE bool load_short(struct buffer b, u8 *to, u64 len)
{
	u64 last = opaque(len - 16);

	if (last > SHORT_COPY - 16 || b.data + last + 16 > b.end)
		return false;
	copy_words(to + last, b.data + last, 16);
#pragma unroll
	for (u32 i = 0; i < SHORT_COPY - 16; i += 16) {
		if (b.data + i + 16 > b.end)
			break;
		copy_words(to + i, b.data + i, 16);
	}
	return true;
}

/* Copies the frame, or at XDP just its start. At egress, too, it is an skb. */
INLINE bool rx_load(void *ctx, const enum hook hook, struct rx *rx, u64 len, u64 link)
{
	u8 *to = rx->frame.bytes;

	rx->now = config.test_clock ? runtime_setting(SETTING_CLOCK) : bpf_jiffies64();
	rx->link = link;
	rx->hook = hook;
	rx->rest = rx->face = rx->udp = rx->offloaded = rx->widest = rx->frag_mode = 0;
	len = opaque(len);
	if (len < ETH_HEADER || len > MAX_FRAME)
		return false;
	rx->len = len;
	if (hook == HOOK_XDP && len > SHORT_COPY)
		rx->rest = len = SHORT_COPY;
	if (load_short(buffer_of(ctx, hook), to, len))
		return true;
	return hook == HOOK_XDP ? !bpf_xdp_load_bytes(ctx, 0, to, len) :
				  !bpf_skb_load_bytes(ctx, 0, to, len);
}

STAGE int xdp_load_rest(struct xdp_md *xdp, struct rx *rx)
{
	u64 len = rx ? opaque(rx->len - SHORT_COPY - 1) : MAX_FRAME;

	if (!rx || len >= MAX_FRAME ||
	    bpf_xdp_load_bytes(xdp, rx->rest, rx->frame.bytes + SHORT_COPY, len + 1))
		return false;
	rx->rest = 0;
	return true;
}

/* Makes the copy whole. */
INLINE bool rx_complete(void *ctx, const enum hook hook, struct rx *rx)
{
	return hook != HOOK_XDP || !rx->rest || xdp_load_rest(ctx, rx);
}

INLINE u32 skb_vlan(struct __sk_buff *skb)
{
	return skb->vlan_present ? skb->vlan_tci & VLAN_ID : 0;
}

INLINE u64 skb_link(struct __sk_buff *skb)
{
	return (u64)skb->ifindex << 32 | skb_vlan(skb) << 16;
}

/* Pulling copies a shared skb's headers, as TCP's are, so it is done only where they are cut short.
 */
INLINE bool skb_is_ndn(struct __sk_buff *skb, const bool by_source)
{
	enum traffic traffic = traffic_in(buffer_of(skb, HOOK_TC), by_source);
	struct buffer b;

	if (unlikely(traffic == TRAFFIC_UNTOLD) &&
	    !bpf_skb_pull_data(skb, min(skb->len, MAX_LINK_HEADERS)))
		traffic = traffic_in(buffer_of(skb, HOOK_TC), by_source);
	if (traffic != TRAFFIC_NDN)
		return false;
	/* The fast path reads one buffer, and the segments of a GSO packet have two. */
	b = buffer_of(skb, HOOK_TC);
	if (skb->len <= SHORT_COPY && unlikely(opaque(b.end - b.data) < skb->len))
		bpf_skb_pull_data(skb, skb->len);
	return true;
}

/* For a frame whose first buffer, which a driver may even leave empty, ends within the headers. */
STAGE int xdp_is_other_traffic(struct xdp_md *xdp)
{
	u64 len = opaque(min(bpf_xdp_get_buff_len(xdp), MAX_LINK_HEADERS) - 1);
	u8 head[MAX_LINK_HEADERS + 6] __attribute__((aligned(8))) = {};

	if (len >= MAX_LINK_HEADERS || bpf_xdp_load_bytes(xdp, 0, head, len + 1))
		return false;
	return WORD(u16, head + ETH_TYPE) != TYPE_VLAN &&
	       traffic_in((struct buffer){ head, head + len + 1 }, config.watching) != TRAFFIC_NDN;
}
