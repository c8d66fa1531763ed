/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Whether the host has a forwarder to take what the node leaves, and which. */
#pragma once

#include "packet.h"

#define FAMILY_IP4 2 /* AF_INET */

/* The socket that would get the datagram, had it come from a port. The caller releases it. */
INLINE struct bpf_sock *socket_for(void *ctx, const struct rx *rx, u16 source_port)
{
	u32 ports = (WORD(u32, byte_at(&rx->frame, rx->udp)) & 0xffff0000) | source_port;
	struct bpf_sock_tuple tuple = {};

	if (frame_type(&rx->frame) == TYPE_IP4) {
		WORD(u64, &tuple) =
			WORD(u64, rx->frame.bytes + ETH_HEADER + offsetof(struct ip4, source));
		WORD(u32, &tuple.ipv4.sport) = ports;
		return bpf_sk_lookup_udp(ctx, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS, 0);
	}
	copy_words(&tuple, rx->frame.bytes + ETH_HEADER + offsetof(struct ip6, source), 32);
	WORD(u32, &tuple.ipv6.sport) = ports;
	return bpf_sk_lookup_udp(ctx, &tuple, sizeof(tuple.ipv6), BPF_F_CURRENT_NETNS, 0);
}

STAGE int has_socket(struct __sk_buff *skb, const struct rx *rx)
{
	struct bpf_sock *socket =
		rx ? socket_for(skb, rx, WORD(u16, byte_at(&rx->frame, rx->udp))) : NULL;

	if (!socket)
		return false;
	bpf_sk_release(socket);
	return true;
}

/*
 * Tells a host's forwarders apart by what their listening sockets are bound to. One that has port
 * 6363 of every address is taken to be the one on Ethernet too, and has the number 0 here.
 */
INLINE u32 listener_of(void *ctx, const struct rx *rx)
{
	struct bpf_sock *socket;
	u64 bound = 0;
	bool wildcard = true;

	if (!rx || !rx->udp)
		return 0;
	/* No connected socket has port 0 for its peer, but a forwarder may have only such. */
	socket = socket_for(ctx, rx, 0) ?: socket_for(ctx, rx, rx->key.ports);
	if (socket) {
		wildcard = !socket->src_ip4 && (socket->family == FAMILY_IP4 ||
						!(socket->src_ip6[0] | socket->src_ip6[1] |
						  socket->src_ip6[2] | socket->src_ip6[3]));
		bound = socket->bound_dev_if;
		bpf_sk_release(socket);
	}
	bound = bound << 16 | ((rx->key.ports >> 16) ^ NDN_PORT);
	if (!wildcard && (u16)rx->key.link == FACE_UDP4)
		bound = hash_spread(bound) + (rx->key.addresses[0] >> 32);
	else if (!wildcard)
		bound = hash_spread(hash_spread(bound) + rx->key.addresses[2]) +
			rx->key.addresses[3];
	return hash_spread(bound);
}

STAGE u32 listener_at_xdp(struct xdp_md *xdp, const struct rx *rx)
{
	return listener_of(xdp, rx);
}

STAGE u32 listener_at_tc(struct __sk_buff *skb, const struct rx *rx)
{
	return listener_of(skb, rx);
}

/*
 * The number of the forwarder that a frame is for. The first one seen is 0, as all Data is that was
 * stored before forwarders were told apart.
 */
INLINE u32 forwarder_number(void *ctx, const enum hook hook, const struct rx *rx)
{
	u64 listener = hook == HOOK_XDP ? listener_at_xdp(ctx, rx) : listener_at_tc(ctx, rx);
	u64 *first = array_at(&runtime_settings, SETTING_FIRST_FORWARDER);

	if (!first)
		return listener;
	if (!READ_ONCE(*first))
		__sync_val_compare_and_swap(first, 0, 1ULL << 32 | listener);
	return listener ^ READ_ONCE(*first);
}

/* Whether a forwarder on the host would get the frame. For Ethernet there is no way to ask. */
INLINE enum forwarder forwarder_for(struct __sk_buff *skb, const struct rx *rx)
{
	if (config.forwarder != FORWARDER_UNKNOWN)
		return config.forwarder;
	if (rx->udp)
		return has_socket(skb, rx) ? FORWARDER_PRESENT : FORWARDER_ABSENT;
	return config.front ? FORWARDER_PRESENT : FORWARDER_UNKNOWN;
}

/*
 * With no socket to take a datagram, or the rest of one, the host would send an ICMP error, for
 * which peers close the face. Only in front of a forwarder that is gone is that the truth.
 */
INLINE void spare_icmp(struct __sk_buff *skb, struct packet *p)
{
	if (!p->rx.udp || !p->rx.key.link || !p->rx.face || is_open(p->rx.face) ||
	    (config.front && (!config.router || config.follows)))
		return;
	if (config.forwarder == FORWARDER_ABSENT || !has_socket(skb, &p->rx))
		p->tx.kept_from_host = true;
}
