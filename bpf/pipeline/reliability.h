/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Link reliability. A neighbour repeats each packet until it is acknowledged, and its own Acks for
 * the host's forwarder ride on any packet. So when the node keeps a packet from the host, it takes
 * over the first duty and still passes the Acks up.
 */
#pragma once

#include "../tables/peers.h"
#include "packet.h"

/* Turns the frame into an idle packet from the same neighbour, with only its Acks. */
STAGE int hand_up_acks(struct __sk_buff *skb, struct packet *p)
{
	struct face *host;
	u32 at, len;

	if (!p)
		return false;
	host = &p->tx.peer;
	len = p->parsed.acks_len;
	mirror((void *)p->rx.frame.bytes);
	at = peer_from_frame(host, &p->rx);
	mirror((void *)p->rx.frame.bytes);
	if (!at)
		return false;
	at = start_header(&p->tx, host);
	at += tlv_put(header_at(&p->tx, at), T_LP_PACKET, len);
	at = finish_header(&p->tx, host, at, len, frame_sum(&p->rx.frame, p->parsed.acks, len));
	if (!frame_write(skb, HOOK_TC, &p->tx, &p->rx, at, byte_at(&p->rx.frame, p->parsed.acks),
			 len, MAX_PACKET))
		return false;
	p->tx.kept_from_host = false;
	p->tx.for_host = true;
	return true;
}
