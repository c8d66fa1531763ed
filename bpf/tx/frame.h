/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Writing over the frame itself, where XDP and TC differ. The hook is always a constant. */
#pragma once

#include <linux/pkt_cls.h>

#include "header.h"

/* What every driver leaves free before a frame, less what the kernel needs to send it. */
#define XDP_HEADROOM 128

static const u8 zeros[128];

/* It may write past the header, so the body goes in afterwards. */
INLINE bool store_short_header(struct buffer b, const struct tx *tx, u32 len)
{
	if (len > 80 || b.data + 80 > b.end)
		return false;
	copy_words(b.data, tx->header, 48);
	if (len > 48)
		copy_words(b.data + 48, tx->header + 48, 32);
	return true;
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
INLINE bool can_xmit(const enum hook hook, const struct rx *rx, u32 face)
{
	const struct settings *from = settings_of(rx->face), *to = settings_of(face);

	if (hook != HOOK_XDP)
		return true;
	if (face_at(face)->address.vlan)
		return false;
	if (from->xmit == XMIT_GENERIC)
		return to->xmit != XMIT_NONE && !rx->offloaded; /* see cancel_offload */
	return to->xmit >= (to->ifindex == from->ifindex ? XMIT_TX : XMIT_REDIRECT);
}

/*
 * Since Linux 6.12 a short frame on a veth has next to no tailroom. A frame that cannot grow at its
 * end grows into its headroom, and a reply that needs more than that is left to TC.
 */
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
STAGE int cancel_offload(struct __sk_buff *skb, u32 udp)
{
	int cut = udp + 2;

	if (skb->len < 2 * cut && bpf_skb_change_tail(skb, 2 * cut, 0))
		return false;
	return !bpf_skb_adjust_room(skb, -cut, BPF_ADJ_ROOM_MAC, 0) &&
	       !bpf_skb_adjust_room(skb, cut, BPF_ADJ_ROOM_MAC, 0);
}

/* Whether the skb really asks for that. Then, and only then, the kernel leaves its checksum be. */
STAGE int asks_for_offload(struct __sk_buff *skb, u32 udp)
{
	u64 at = masked(udp + offsetof(struct udp, check), 0xff);
	struct buffer b = buffer_of(skb, HOOK_TC);
	u16 before;

	if (b.data + at + 2 > b.end)
		return false;
	before = WORD(u16, b.data + at);
	if (bpf_l4_csum_replace(skb, at, 0, 1, 0))
		return false;
	b = buffer_of(skb, HOOK_TC);
	return b.data + at + 2 <= b.end && WORD(u16, b.data + at) == before;
}

/* A reply that lies where the request did can have its checksum finished in the same way. */
INLINE bool settle_offload(struct __sk_buff *skb, struct tx *tx, const struct rx *rx)
{
	struct udp *udp;

	tx->offload_kept = tx->to.face == rx->face && tx->udp == rx->udp &&
			   (tx->offload_kept || asks_for_offload(skb, rx->udp));
	if (!tx->offload_kept)
		return tx->offload_cancelled = cancel_offload(skb, rx->udp);
	udp = (void *)header_at(tx, tx->udp);
	udp->check = fold(rx->pseudo + bpf_htons(PROTO_UDP) + udp->len);
	return true;
}

/* Readies an skb to be written over with len bytes for the VLAN in tx->vlan. */
STAGE int skb_resize(struct __sk_buff *skb, struct tx *tx, u32 len)
{
	if (!tx)
		return false;
	tx->resized = tx->vlan << 16 | len;
	if (unlikely(skb_vlan(skb) != tx->vlan) &&
	    ((skb->vlan_present && bpf_skb_vlan_pop(skb)) ||
	     (tx->vlan && bpf_skb_vlan_push(skb, TYPE_VLAN, tx->vlan))))
		return false;
	if (len != skb->len)
		return !bpf_skb_change_tail(skb, len, 0);
	/* A sum that the NIC took over the old bytes is dropped only by a change of length. */
	return bpf_csum_update(skb, 0) < 0 ||
	       (!bpf_skb_change_tail(skb, len + 1, 0) && !bpf_skb_change_tail(skb, len, 0));
}

INLINE bool frame_resize(void *ctx, const enum hook hook, struct tx *tx, u32 len)
{
	if (hook == HOOK_XDP)
		return xdp_resize(ctx, len);
	return (tx->resized == (tx->vlan << 16 | len) && len == ((struct __sk_buff *)ctx)->len) ||
	       skb_resize(ctx, tx, len);
}

INLINE bool store_header(void *ctx, const enum hook hook, const struct tx *tx, u32 len)
{
	if (hook == HOOK_XDP && store_short_header(buffer_of(ctx, hook), tx, len))
		return true;
	return frame_store(ctx, hook, 0, tx->header, len, sizeof(tx->header));
}

/* Makes the frame tx->header and room for a body. If XDP fails, it has changed nothing. */
INLINE bool frame_begin(void *ctx, const enum hook hook, struct tx *tx, const struct rx *rx,
			u32 header_len, u32 body_len)
{
	/* An skb cannot be cut to less than its old network headers. */
	u32 len = header_len + body_len,
	    padded = max(len, max(ETH_MIN, rx->udp + sizeof(struct udp)));

	if (hook == HOOK_TC) {
		tx->kept_from_host = true;
		if (rx->offloaded && !tx->offload_cancelled && !settle_offload(ctx, tx, rx))
			return false;
	}
	return frame_resize(ctx, hook, tx, padded) && store_header(ctx, hook, tx, header_len) &&
	       (likely(len == padded) ||
		frame_store(ctx, hook, len, zeros, padded - len, sizeof(zeros)));
}

/* The same, with the body. */
INLINE bool frame_write(void *ctx, const enum hook hook, struct tx *tx, const struct rx *rx,
			u32 header_len, const void *body, u32 body_len, const u32 most)
{
	return frame_begin(ctx, hook, tx, rx, header_len, body_len) &&
	       frame_store(ctx, hook, header_len, body, body_len, most);
}

/* Copies exactly len bytes, from 8 to SHORT_COPY, to the start of a buffer. */
INLINE bool store_short(struct buffer b, const u8 *from, u64 len)
{
	u64 last = opaque(len - 8);

	if (last > SHORT_COPY - 8 || b.data + last + 8 > b.end)
		return false;
	copy_words(b.data + last, from + last, 8);
#pragma unroll
	for (u32 i = 0; i < SHORT_COPY - 8; i += 8) {
		if (i >= opaque(last) || b.data + i + 8 > b.end)
			break;
		copy_words(b.data + i, from + i, 8);
	}
	return true;
}

/* Whether the body ends the frame, and can stay where it is behind a new header. */
INLINE bool can_keep_body(const struct tx *tx, const struct rx *rx, u32 header_len)
{
	return tx->body + tx->body_len == rx->len && header_len <= SHORT_COPY &&
	       header_len + tx->body_len >= ETH_MIN;
}

/* Puts tx->header in place of the frame's own. On failure nothing has changed. */
INLINE bool xdp_swap_header(struct xdp_md *xdp, const struct tx *tx, struct rx *rx, u32 header_len)
{
	int more = header_len - tx->body;

	if (more && bpf_xdp_adjust_head(xdp, -more))
		return false;
	if (rx->rest)
		rx->rest += more;
	return store_short(buffer_of(xdp, HOOK_XDP), tx->header, header_len);
}

/* Undoes frame_write. */
INLINE bool frame_restore(void *ctx, const enum hook hook, struct tx *tx, struct rx *rx)
{
	if (tx->offload_cancelled && rx->offloaded) {
		struct udp *udp = (void *)byte_at(&rx->frame, rx->udp);

		udp->check = (u16)~frame_sum(&rx->frame, rx->udp, bpf_ntohs(udp->len)) ?: 0xffff;
		rx->offloaded = false;
	}
	tx->kept_from_host |= hook == HOOK_TC;
	tx->vlan = (u16)(rx->link >> 16);
	if (!frame_resize(ctx, hook, tx, rx->len) ||
	    !frame_store(ctx, hook, 0, rx->frame.bytes, rx->len, MAX_FRAME))
		return false;
	tx->kept_from_host = false;
	return true;
}

/* The hook's return code for an outcome. TC_ACT_UNSPEC lets other programs see the packet. */
INLINE int frame_verdict(void *ctx, const enum hook hook, const struct tx *tx, enum reason reason)
{
	const struct settings *face = settings_of(tx->out);

	if (hook == HOOK_XDP ? !tx->out || !face_exists(tx->out) : tx->out && !face_exists(tx->out))
		return hook == HOOK_XDP ? XDP_DROP : TC_ACT_SHOT;
	/* Not TC_ACT_STOLEN, which tcx does not know and so lets through. */
	if (!tx->out)
		return (reason >= NOT_NDN || tx->for_host) && !tx->kept_from_host ? TC_ACT_UNSPEC :
										    TC_ACT_SHOT;
	if (hook == HOOK_XDP && face->ifindex == ((struct xdp_md *)ctx)->ingress_ifindex)
		return XDP_TX;
	return bpf_redirect(face->ifindex, 0);
}
