/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Link reliability. A neighbour repeats each packet until it is acknowledged, and its own Acks for
 * the host's forwarder ride on any packet. So when the node keeps a packet from the host, it takes
 * over the first duty and still passes the Acks up.
 */
#pragma once

#include "../tables/peers.h"
#include "host.h"

/* Turns the frame into an idle packet from the same neighbour, with only its Acks. */
INLINE bool hand_up_acks(struct __sk_buff *skb, struct packet *p)
{
	struct face *host;
	u32 at, len;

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

/* Sends an idle packet with the Ack for the packet in hand. */
INLINE void acknowledge(struct __sk_buff *skb, struct packet *p, const struct face *face)
{
	u32 at = start_header(&p->tx, face);

	p->tx.ack = WORD(u64, byte_at(&p->rx.frame, p->parsed.tx_sequence));
	p->tx.to.face = p->rx.face;
	at = put_ack(&p->tx, at + tlv_put(header_at(&p->tx, at), T_LP_PACKET, ACK_SIZE));
	at = finish_header(&p->tx, face, at, 0, 0);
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
	u32 until = note_of(neighbour_of(rx), NOTE_OTHER);

	if (from_now)
		note(neighbour_of(rx), NOTE_OTHER, noted(rx->now + config.hz));
	return from_now || is_ahead(until, rx->now);
}

/* Comes last. Whatever was sent for such a packet was a clone, so the skb is still to be had. */
STAGE int settle_link(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	const struct face *face;
	bool goes_up, forwarder;

	if (!p || !p->rx.key.link || reason == BAD_CHECKSUM ||
	    ((reason == FRAGMENT || reason == REASSEMBLING) && p->rx.piece.ip))
		return 0;
	face = face_at(p->rx.face);
	if (is_listening(face)) {
		if (!guest_face(&p->tx.peer, p->rx.face, p->rx.guest))
			return 0;
		face = &p->tx.peer;
	}
	goes_up = reason >= NOT_NDN && !p->tx.kept_from_host;
	forwarder = face->kind == FACE_OPEN || forwarder_for(skb, &p->rx) == FORWARDER_PRESENT;
	/*
	 * The frame of a packet that was joined cannot be put back, and an idle one needs no Ack.
	 */
	if (p->parsed.flags & NUMBERED && reason != LINK_CONTROL &&
	    !(goes_up && forwarder && p->rx.widest) &&
	    acknowledges_all(&p->rx, !goes_up || !forwarder) && !p->tx.acknowledged &&
	    (face->kind != FACE_OPEN || find_peer(&p->tx.peer, &p->rx))) {
		acknowledge(skb, p, face->kind == FACE_OPEN ? &p->tx.peer : face);
		if (goes_up)
			frame_restore(skb, HOOK_TC, &p->tx, &p->rx);
	}
	if (p->parsed.flags & WITH_ACK && !goes_up && (forwarder || !p->rx.udp) && config.watching)
		hand_up_acks(skb, p);
	return 0;
}
