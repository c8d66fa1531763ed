/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Link reliability. A neighbour repeats each packet until it is acknowledged, and its own Acks for
 * the host's forwarder ride on any packet. So when the node keeps a packet from the host, it takes
 * over the first duty and still passes the Acks up.
 */
#pragma once

#include "host.h"

/* Turns the frame into an idle packet from the same neighbour, with only its Acks. */
INLINE bool hand_up_acks(struct __sk_buff *skb, struct packet *p)
{
	struct address *host = &p->tx.address;
	u32 at, len;

	len = p->parsed.acks_len;
	address_sender(host, &p->rx);
	mirror((void *)host);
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

/* Sends an idle packet with the Ack for the packet in hand. Unlike NFD's, Acks are not batched. */
INLINE void acknowledge(struct __sk_buff *skb, struct packet *p, const struct address *to)
{
	u32 at = start_header(&p->tx, to);

	p->tx.ack = WORD(u64, byte_at(&p->rx.frame, p->parsed.tx_sequence));
	p->tx.to.face = p->rx.face;
	at = put_ack(&p->tx, at + tlv_put(header_at(&p->tx, at), T_LP_PACKET, ACK_SIZE));
	at = finish_header(&p->tx, to, at, 0, 0);
	/* A frame needs a body, so the Ack's number serves as one. */
	if (frame_write(skb, HOOK_TC, &p->tx, &p->rx, at - 8, &p->tx.ack, 8, 8))
		send_clone(skb, &p->tx);
}

/*
 * NFD takes a packet for lost once three later ones are acknowledged, and the forwarder's Acks come
 * long after the node's. So while a neighbour gets any from the node, it gets them all.
 */
INLINE bool acknowledges_all(const struct rx *rx, bool from_now)
{
	struct face *face = face_at(rx->face);

	if (from_now)
		face->acks_until = rx->now + config.hz;
	return face->acks_until > rx->now;
}

/* Comes last. Whatever was sent for such a packet was a clone, so the skb is still to be had. */
STAGE int settle_link(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	const struct face *face;
	bool goes_up, forwarder;

	if (!p || !p->rx.key.link || reason == BAD_CHECKSUM || reason == UNLEASED ||
	    ((reason == FRAGMENT || reason == REASSEMBLING) && p->rx.fragment.ip))
		return 0;
	face = face_at(p->rx.face);
	if (is_channel(face))
		return 0;
	goes_up = reason >= NOT_NDN && !p->tx.kept_from_host;
	forwarder = is_open(p->rx.face) || forwarder_for(skb, &p->rx) == FORWARDER_PRESENT;
	/*
	 * The frame of a packet that was reassembled cannot be put back, and an idle one needs no
	 * Ack.
	 */
	if (p->parsed.flags & NUMBERED && reason != LINK_CONTROL &&
	    !(goes_up && forwarder && p->rx.widest) &&
	    acknowledges_all(&p->rx, !goes_up || !forwarder) && !p->tx.acknowledged &&
	    (!is_filtered(p->rx.udp) || is_known(&face->lease, p->rx.now))) {
		acknowledge(skb, p, &face->address);
		if (goes_up)
			frame_restore(skb, HOOK_TC, &p->tx, &p->rx);
	}
	if (p->parsed.flags & WITH_ACK && !goes_up && (forwarder || !p->rx.udp) && config.watching)
		hand_up_acks(skb, p);
	return 0;
}
