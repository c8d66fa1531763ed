/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Sending tx's packet. TC can do what XDP cannot: clone a frame, and so cut a packet in pieces. */
#pragma once

#include "frame.h"

struct sending {
	struct __sk_buff *skb;
	struct tx *tx;
	const struct rx *rx;
	const struct frame *from; /* holds the body */
	const struct face *face;
	long failed;
};

INLINE bool send_clone(struct __sk_buff *skb, const struct tx *tx)
{
	return !bpf_clone_redirect(skb, face_at(tx->to.face)->ifindex, 0);
}

/* NDNLP wants fields on the first piece only, but ndnd reads the PitToken from the last. */
static long send_piece(u32 index, struct sending *s)
{
	struct tx *tx = s->tx;
	u32 at = tx->body + index * tx->cut.size, sum = 0, header_len;
	u32 len = min(tx->cut.size, tx->body + tx->body_len - at);

	if (s->face->kind != FACE_ETHER)
		sum = frame_sum(s->from, at, len);
	tx->cut.index = index;
	header_len = build_header(tx, s->face, IN_PIECES | (index ? 0 : tx->fields), len, sum);
	if (header_len &&
	    frame_write(s->skb, HOOK_TC, tx, s->rx, header_len, byte_at(s->from, at), len,
			MAX_PACKET) &&
	    send_clone(s->skb, tx))
		return 0;
	s->failed = true;
	return 1;
}

INLINE bool send_pieces(struct sending *s)
{
	u32 overhead = 4 + fields_size(s->tx, IN_PIECES | s->tx->fields) + 4;
	struct cut *cut = &s->tx->cut;

	if (s->face->mtu <= overhead)
		return false;
	cut->size = s->face->mtu - overhead;
	cut->count = (s->tx->body_len + cut->size - 1) / cut->size;
	/* Random, since other CPUs and the host's forwarder number their pieces on this link too.
	 */
	cut->sequence = (u64)bpf_get_prandom_u32() << 32 | bpf_get_prandom_u32();
	if (cut->count > MAX_PIECES)
		return false;
	bpf_loop(cut->count, send_piece, s, 0);
	return !s->failed;
}

INLINE bool send_from_xdp(struct xdp_md *xdp, struct tx *tx, const struct rx *rx,
			  const struct face *face)
{
	u32 header_len = build_header(tx, face, tx->fields, tx->body_len, tx->sum);

	if (!header_len || !frame_write(xdp, HOOK_XDP, tx, rx, header_len,
					byte_at(&rx->frame, tx->body), tx->body_len, MAX_PACKET))
		return false;
	tx->out = tx->to.face;
	return true;
}

STAGE int send_from_tc(struct __sk_buff *skb, struct tx *tx, const struct rx *rx,
		       const struct frame *from, const struct face *face)
{
	u32 header_len;

	if (!tx || !rx || !from || !face)
		return false;
	header_len = build_header(tx, face, tx->fields, tx->body_len, tx->sum);
	if (!header_len)
		return send_pieces(&(struct sending){ skb, tx, rx, from, face });
	if (!frame_write(skb, HOOK_TC, tx, rx, header_len, byte_at(from, tx->body), tx->body_len,
			 MAX_PACKET))
		return false;
	if (!tx->last)
		return send_clone(skb, tx);
	tx->out = tx->to.face;
	return true;
}
