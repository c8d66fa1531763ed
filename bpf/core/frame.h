/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The bytes of a packet. Each hook copies its frame here and every stage works on the copy: so one
 * parser serves XDP and TC, linear frames and paged ones, and the frame itself stays as it came
 * until the node sends something in its place.
 */
#pragma once

#include "node.h"

#define FRAME_MASK 0x3fff

struct frame {
	/* Lets an entry or an event be put before the bytes, and both be copied as one. */
	u8 headroom[sizeof(struct entry)];
	/* Room for the longest read from the highest offset, so that a mask proves any access. */
	u8 bytes[FRAME_MASK + 1 + MAX_FRAME];
} __attribute__((aligned(8)));

_Static_assert(offsetof(struct frame, bytes) == sizeof(struct entry) &&
		       sizeof(struct event) <= sizeof(struct entry),
	       "the headroom lies just before the bytes, and holds either header");

/* Like strchr, it leaves the caller to keep a const frame so. */
INLINE u8 *byte_at(const struct frame *frame, u32 offset)
{
	return (u8 *)frame->bytes + masked(offset, FRAME_MASK);
}

INLINE u32 be16_at(const struct frame *frame, u32 offset)
{
	return bpf_ntohs(WORD(u16, byte_at(frame, offset)));
}

/* The frame itself, as far as it lies in one buffer. The hook is always a constant. */
struct buffer {
	u8 *data, *end;
};

INLINE struct buffer buffer_of(const void *ctx, const enum hook hook)
{
	const struct __sk_buff *skb = ctx;
	const struct xdp_md *xdp = ctx;

	if (hook == HOOK_XDP)
		return (struct buffer){ (void *)(long)xdp->data, (void *)(long)xdp->data_end };
	return (struct buffer){ (void *)(long)skb->data, (void *)(long)skb->data_end };
}

INLINE u32 xdp_len(const struct xdp_md *xdp)
{
	struct buffer b = buffer_of(xdp, HOOK_XDP);

	return opaque(b.end - b.data);
}
