/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Sending from TC, which can do what XDP cannot: clone a frame, and so cut a packet in pieces. */
#pragma once

#include "count.h"
#include "frame.h"

INLINE bool send_clone(struct __sk_buff *skb, struct packet *p)
{
	return !bpf_clone_redirect(skb, face_at(p->to.face)->ifindex, 0);
}

/* NDNLP wants fields on the first piece only, but ndnd reads the PitToken from the last. */
static long send_piece(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	u32 from = p->is.body + index * p->cut.size, sum = 0, header_len;
	u32 len = min(p->cut.size, p->is.body + p->is.body_len - from);

	if (loop->face->kind != FACE_ETHER)
		sum = frame_sum(p, from, len);
	p->cut.index = index;
	header_len = build_header(p, loop->face, IN_PIECES | (index ? 0 : fields_of(p)), len, sum);
	if (header_len &&
	    frame_write(loop->ctx, HOOK_TC, p, header_len, byte_at(p, from), len, MAX_PACKET) &&
	    send_clone(loop->ctx, p))
		return 0;
	loop->result = false;
	return 1;
}

INLINE bool send_pieces(struct __sk_buff *skb, struct packet *p, const struct face *face)
{
	struct loop loop = { .p = p, .ctx = skb, .face = face, .result = true };
	u32 overhead = 4 + fields_size(p, IN_PIECES | fields_of(p)) + 4;

	if (face->mtu <= overhead)
		return false;
	p->cut.size = face->mtu - overhead;
	p->cut.count = (p->is.body_len + p->cut.size - 1) / p->cut.size;
	/* Random, since other CPUs and the host's forwarder number their pieces on this link too.
	 */
	p->cut.sequence = (u64)bpf_get_prandom_u32() << 32 | bpf_get_prandom_u32();
	if (p->cut.count > MAX_PIECES)
		return false;
	bpf_loop(p->cut.count, send_piece, &loop, 0);
	return loop.result;
}

/* Sends the packet in hand to p->to. The last one to be sent can have the skb itself. */
STAGE int send_body(struct __sk_buff *skb, struct packet *p, const struct face *face, bool last)
{
	u32 header_len;

	if (!p || !face)
		return false;
	header_len = header_for_body(p, face);
	if (!header_len)
		return send_pieces(skb, p, face);
	if (!frame_write_body(skb, HOOK_TC, p, header_len))
		return false;
	if (!last)
		return send_clone(skb, p);
	p->is.out = p->to.face;
	return true;
}
