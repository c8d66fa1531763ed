/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The frame itself: all that differs between XDP and TC. The hook is always a constant. */
#pragma once

#include <linux/pkt_cls.h>

#include "header.h"

/* What every driver leaves free before a frame, less what the kernel needs to send it. */
#define XDP_HEADROOM 128

static const u8 zeros[128];

/* A helper takes longer to start a copy than a program takes to finish one this short. */
#define SHORT_COPY 128

INLINE bool xdp_load_short(struct xdp_md *xdp, struct packet *p, u64 len)
{
	u8 *data = (void *)(long)xdp->data, *end = (void *)(long)xdp->data_end;
	u64 last = opaque(len - 16);

	if (last > SHORT_COPY - 16 || data + last + 16 > end)
		return false;
	copy_words(p->frame + last, data + last, 16);
#pragma unroll
	for (u32 i = 0; i < SHORT_COPY - 16; i += 16) {
		if (data + i + 16 > end)
			break;
		copy_words(p->frame + i, data + i, 16);
	}
	return true;
}

/* It may write past the header, so the body goes in afterwards. */
INLINE bool store_short_header(u8 *data, u8 *end, struct packet *p, u32 len)
{
	if (len > 80 || data + 80 > end)
		return false;
	copy_words(data, p->header, 48);
	if (len > 48)
		copy_words(data + 48, p->header + 48, 32);
	return true;
}

INLINE bool frame_load(void *ctx, const enum hook hook, struct packet *p, u64 len)
{
	len = opaque(len);
	if (len < ETH_HEADER || len > MAX_FRAME)
		return false;
	p->frame_len = len;
	if (hook == HOOK_XDP)
		return xdp_load_short(ctx, p, len) || !bpf_xdp_load_bytes(ctx, 0, p->frame, len);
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
	const struct face *from = face_at(p->is.face), *to = face_at(face);

	if (hook != HOOK_XDP)
		return true;
	if (to->vlan)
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

INLINE u32 skb_vlan(struct __sk_buff *skb)
{
	return skb->vlan_present ? skb->vlan_tci & VLAN_ID : 0;
}

INLINE u64 skb_link(struct __sk_buff *skb)
{
	return (u64)skb->ifindex << 32 | skb_vlan(skb) << 16;
}

INLINE bool skb_is_ndn(struct __sk_buff *skb)
{
	u32 headers = min(skb->len, MAX_LINK_HEADERS);

	if (unlikely(skb->data_end - skb->data < headers))
		bpf_skb_pull_data(skb, headers);
	return is_ndn((void *)(long)skb->data, (void *)(long)skb->data_end);
}

/* Readies an skb to be written over with len bytes for the VLAN in p->vlan. */
STAGE int skb_resize(struct __sk_buff *skb, struct packet *p, u32 len)
{
	if (!p)
		return false;
	p->is.flags |= SPENT;
	if (unlikely(skb_vlan(skb) != p->vlan) &&
	    ((skb->vlan_present && bpf_skb_vlan_pop(skb)) ||
	     (p->vlan && bpf_skb_vlan_push(skb, TYPE_VLAN, p->vlan))))
		return false;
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

INLINE bool store_header(void *ctx, const enum hook hook, struct packet *p, u32 len)
{
	struct xdp_md *xdp = ctx;

	if (hook == HOOK_XDP &&
	    store_short_header((void *)(long)xdp->data, (void *)(long)xdp->data_end, p, len))
		return true;
	return frame_store(ctx, hook, 0, p->header, len, sizeof(p->header));
}

/* Replaces the frame with p->header and a body. If XDP fails, it has changed nothing. */
INLINE bool frame_write(void *ctx, const enum hook hook, struct packet *p, u32 header_len,
			const void *body, u32 body_len, const u32 most)
{
	/* An skb cannot be cut to less than its old network headers. */
	u32 len = header_len + body_len,
	    padded = max(len, max(ETH_MIN, p->is.udp + sizeof(struct udp)));

	return frame_resize(ctx, hook, p, padded) && store_header(ctx, hook, p, header_len) &&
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
	p->vlan = (u16)(p->link >> 16);
	if (!frame_resize(ctx, hook, p, p->frame_len) ||
	    !frame_store(ctx, hook, 0, p->frame, p->frame_len, MAX_FRAME))
		return false;
	p->is.flags &= ~(SPENT | FORGOTTEN);
	return true;
}

INLINE bool send_from_xdp(struct xdp_md *xdp, struct packet *p, const struct face *face)
{
	u32 header_len = header_for_body(p, face);

	if (!header_len || !frame_write_body(xdp, HOOK_XDP, p, header_len))
		return false;
	p->is.out = p->to.face;
	return true;
}

/* The hook's return code for an outcome. TC_ACT_UNSPEC lets other programs see the packet. */
INLINE int frame_verdict(void *ctx, const enum hook hook, struct packet *p, enum reason reason)
{
	const struct face *face = face_at(p->is.out);

	if (!p->is.out && hook == HOOK_XDP)
		return XDP_DROP;
	/* Not TC_ACT_STOLEN, which tcx does not know and so lets through. */
	if (!p->is.out)
		return reason >= NOT_NDN && !(p->is.flags & SPENT) ? TC_ACT_UNSPEC : TC_ACT_SHOT;
	if (hook == HOOK_XDP && face->ifindex == ((struct xdp_md *)ctx)->ingress_ifindex)
		return XDP_TX;
	return bpf_redirect(face->ifindex, 0);
}
