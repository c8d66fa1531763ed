/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Copying a stored Data that is not flat, or is too large for a frame, straight into frames. */
#pragma once

#include "frame.h"

/*
 * Copies a piece, or its start, and returns how much, or 0 if the entry has changed. The verifier
 * cannot tell that an offset and a length fit a value together, so the length gets a bound that
 * fits from any offset so far on.
 */
INLINE u32 copy_piece(void *ctx, const enum hook hook, struct found *found, u32 to, u32 len)
{
	struct piece piece = store_piece(found, len);
	u64 at = opaque(piece.at), most = min(piece.size - sizeof(struct entry), MAX_PACKET);

	for (; piece.value && most; most = most > 1536 ? 1536 : most / 2) {
		if (at > piece.size - most)
			continue;
		len = min(piece.len, most);
		store_advance(found, len);
		if (!frame_store(ctx, hook, to, piece.value + below(at, piece.size - most + 1), len,
				 most))
			return 0;
		return piece_intact(&piece, found) ? len : 0;
	}
	return 0;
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
