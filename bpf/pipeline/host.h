/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Whether the host has a forwarder to take what the node leaves. */
#pragma once

#include "packet.h"

/* Whether a socket on the host would receive the datagram. */
STAGE int has_socket(struct __sk_buff *skb, const struct rx *rx)
{
	struct bpf_sock_tuple tuple = {};
	struct bpf_sock *socket;
	u32 ports;

	if (!rx)
		return false;
	ports = WORD(u32, byte_at(&rx->frame, rx->udp));
	if (frame_type(&rx->frame) == TYPE_IP4) {
		WORD(u64, &tuple) =
			WORD(u64, rx->frame.bytes + ETH_HEADER + offsetof(struct ip4, source));
		WORD(u32, &tuple.ipv4.sport) = ports;
		socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv4), BPF_F_CURRENT_NETNS, 0);
	} else {
		copy_words(&tuple, rx->frame.bytes + ETH_HEADER + offsetof(struct ip6, source), 32);
		WORD(u32, &tuple.ipv6.sport) = ports;
		socket = bpf_sk_lookup_udp(skb, &tuple, sizeof(tuple.ipv6), BPF_F_CURRENT_NETNS, 0);
	}
	if (!socket)
		return false;
	bpf_sk_release(socket);
	return true;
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
	if (!p->rx.udp || !p->rx.key.link || !p->rx.face ||
	    face_at(p->rx.face)->kind == FACE_OPEN || (config.front && !config.router))
		return;
	if (config.forwarder == FORWARDER_ABSENT || !has_socket(skb, &p->rx))
		p->tx.kept_from_host = true;
}
