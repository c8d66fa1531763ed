/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The frame itself: all that differs between XDP and TC. The hook is always a constant. */
#pragma once

#include <linux/pkt_cls.h>

#include "header.h"

/* What every driver leaves free before a frame, less what the kernel needs to send it. */
#define XDP_HEADROOM 128

static const u8 zeros[128];

INLINE bool frame_load(void *ctx, const enum hook hook, struct packet *p, u64 len)
{
	len = opaque(len);
	if (len < ETH_HEADER || len > MAX_FRAME)
		return false;
	p->frame_len = len;
	if (hook == HOOK_XDP)
		return !bpf_xdp_load_bytes(ctx, 0, p->frame, len);
	return !bpf_skb_load_bytes(ctx, 0, p->frame, len);
}

INLINE bool frame_store(void *ctx, const enum hook hook, u32 offset, const void *from, u64 len,
			const u32 most)
{
	/* One unsigned test, so that no kernel's verifier can miss that len is above 0. */
	len = opaque(len - 1);
	if (len >= most)
		return false;
	if (hook == HOOK_XDP)
		return !bpf_xdp_store_bytes(ctx, offset, (void *)from, len + 1);
	return !bpf_skb_store_bytes(ctx, offset, from, len + 1, 0);
}

/* Whether a frame sent from this hook would really leave by the face. */
INLINE bool can_reach(const enum hook hook, struct packet *p, u32 face)
{
	struct face *from, *to;

	if (hook != HOOK_XDP)
		return true;
	from = array_at(&faces, p->is.face);
	to = array_at(&faces, face);
	if (!from || !to)
		return false;
	if (from->reach == REACH_GENERIC)
		return !(p->is.flags & UNFINISHED); /* see forget_checksum */
	return to->reach >= (to->ifindex == from->ifindex ? REACH_TX : REACH_REDIRECT);
}

INLINE bool xdp_resize(struct xdp_md *xdp, u32 len)
{
	int more = len - xdp_len(xdp);

	if (!more || !bpf_xdp_adjust_tail(xdp, more))
		return true;
	return more > 0 && more <= XDP_HEADROOM && !bpf_xdp_adjust_head(xdp, -more);
}

/*
 * An skb with an unfinished checksum would have it "finished" on the way out, over whatever the
 * frame holds by then. No helper cancels that, but the kernel does when the place to start summing
 * is cut away. So cut it away, and put the room back.
 */
STAGE int forget_checksum(struct __sk_buff *skb, struct packet *p)
{
	int cut;

	if (!p)
		return false;
	cut = p->is.udp + 2;
	if (skb->len < 2 * cut && bpf_skb_change_tail(skb, 2 * cut, 0))
		return false;
	if (bpf_skb_adjust_room(skb, -cut, BPF_ADJ_ROOM_MAC, 0) ||
	    bpf_skb_adjust_room(skb, cut, BPF_ADJ_ROOM_MAC, 0))
		return false;

	p->is.flags ^= UNFINISHED | FORGOTTEN;
	return true;
}

INLINE bool skb_resize(struct __sk_buff *skb, struct packet *p, u32 len)
{
	if (p->is.flags & UNFINISHED && !forget_checksum(skb, p))
		return false;
	if (len != skb->len)
		return !bpf_skb_change_tail(skb, len, 0);
	/* A sum that the NIC took over the old bytes is dropped only by a change of length. */
	return bpf_csum_update(skb, 0) < 0 ||
	       (!bpf_skb_change_tail(skb, len + 1, 0) && !bpf_skb_change_tail(skb, len, 0));
}

INLINE bool frame_resize(void *ctx, const enum hook hook, struct packet *p, u32 len)
{
	return hook == HOOK_XDP ? xdp_resize(ctx, len) : skb_resize(ctx, p, len);
}

/* Replaces the frame with p->header and a body. If XDP fails, it has changed nothing. */
INLINE bool frame_write(void *ctx, const enum hook hook, struct packet *p, u32 header_len,
			const void *body, u32 body_len, const u32 most)
{
	/* An skb cannot be cut to less than its old network headers. */
	u32 len = header_len + body_len, padded = max(len, max(ETH_MIN, p->is.udp));

	return frame_resize(ctx, hook, p, padded) &&
	       frame_store(ctx, hook, 0, p->header, header_len, sizeof(p->header)) &&
	       frame_store(ctx, hook, header_len, body, body_len, most) &&
	       (likely(len == padded) ||
		frame_store(ctx, hook, len, zeros, padded - len, sizeof(zeros)));
}

INLINE bool frame_write_body(void *ctx, const enum hook hook, struct packet *p, u32 header_len)
{
	return frame_write(ctx, hook, p, header_len, byte_at(p, p->is.body), p->is.body_len,
			   MAX_PACKET);
}

/* Undoes frame_write. */
INLINE bool frame_restore(void *ctx, const enum hook hook, struct packet *p)
{
	if (p->is.flags & FORGOTTEN) {
		struct udp *udp = (void *)byte_at(p, p->is.udp);

		udp->check = (u16)~frame_sum(p, p->is.udp, bpf_ntohs(udp->len)) ?: 0xffff;
	}
	return frame_resize(ctx, hook, p, p->frame_len) &&
	       frame_store(ctx, hook, 0, p->frame, p->frame_len, MAX_FRAME);
}

/* Sends a copy of the frame as it stands. */
INLINE bool frame_clone(struct __sk_buff *skb, u32 id)
{
	struct face *face = array_at(&faces, id);

	return face && !bpf_clone_redirect(skb, face->ifindex, 0);
}

/* The hook's return code for an outcome. TC_ACT_UNSPEC lets other programs see the packet. */
INLINE int frame_verdict(void *ctx, const enum hook hook, struct packet *p, enum reason reason)
{
	struct face *face;

	if (reason >= NOT_NDN)
		return hook == HOOK_XDP ? XDP_PASS : TC_ACT_UNSPEC;
	face = array_at(&faces, p->is.out);
	if (!face || !p->is.out)
		return hook == HOOK_XDP ? XDP_DROP : TC_ACT_STOLEN;
	if (hook == HOOK_XDP && face->ifindex == ((struct xdp_md *)ctx)->ingress_ifindex)
		return XDP_TX;
	return bpf_redirect(face->ifindex, 0);
}
