/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Copying a stored Data that is not flat, or is too large for a frame, straight into frames. */
#pragma once

#include "frame.h"

/*
 * The verifier cannot tell that an offset and a length fit a value together. So the length gets one
 * of a few bounds, the largest that fits from the offset on. As a loop, this trebles the time to
 * load.
 */
INLINE u64 bound_at(u64 at, u64 size)
{
	u64 most = min(size - sizeof(struct entry), MAX_PACKET);

#pragma unroll
	for (u32 i = 0; i < 11; i++)
		if (opaque(at) + most > size)
			most = min(most, 1536 >> i);
	return most;
}

/* Copies a piece, or its start, and returns how much, or 0 if the entry has changed. */
INLINE u32 copy_piece(void *ctx, const enum hook hook, struct found *found, u32 to, u32 len)
{
	struct piece piece = store_piece(found, len);
	u64 most = bound_at(piece.at, piece.size);

	len = min(piece.len, most);
	store_advance(found, len);
	if (!piece.value || piece.at >= piece.size ||
	    !frame_store(ctx, hook, to, piece.value + below(piece.at, piece.size - most + 1), len,
			 most))
		return 0;
	return piece_intact(&piece, found) ? len : 0;
}

STAGE u32 piece_to_xdp(struct xdp_md *xdp, struct found *found, u32 to, u32 len)
{
	return found ? copy_piece(xdp, HOOK_XDP, found, to, len) : 0;
}

STAGE u32 piece_to_skb(struct __sk_buff *skb, struct found *found, u32 to, u32 len)
{
	return found ? copy_piece(skb, HOOK_TC, found, to, len) : 0;
}

#define MAX_PIECES 32

/* Copies the next bytes of tx->found into the frame, and says whether they are the Data's. */
INLINE bool copy_stored(void *ctx, const enum hook hook, struct tx *tx, u32 to, u32 len)
{
	for (u32 i = 0, end = to + len; i < MAX_PIECES; i++) {
		len = hook == HOOK_XDP ? piece_to_xdp(ctx, &tx->found, to, end - to) :
					 piece_to_skb(ctx, &tx->found, to, end - to);
		to += len;
		if (len && to == end)
			return true;
		if (!len)
			break;
	}
	tx->torn = true;
	return false;
}
