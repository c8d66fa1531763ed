/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Changing the fields of the Interest in hand. */
#pragma once

#include "packet.h"

/*
 * Puts the first bytes of tx.header in the place of some of the Interest's. If that changes its
 * length, the frame can no longer be restored.
 */
STAGE int splice_interest(struct packet *p, u32 at, u32 old_len, u32 new_len)
{
	struct frame *copy = array_at(&copies, 0);
	struct bpf_dynptr value;
	u64 before, after, len;
	struct tlv outer;

	if (!p || !copy || !tlv_read(&p->rx.frame, p->parsed.body, FRAME_MASK, &outer))
		return false;
	before = opaque(at - outer.value);
	after = opaque(outer.len - before - old_len);
	len = before + new_len + after;
	if (before > MAX_PACKET || after > MAX_PACKET || tlv_size(len) > MAX_PACKET)
		return false;
	if (old_len != new_len)
		p->rx.len = 0;
	bpf_dynptr_from_mem(copy->bytes, MAX_FRAME, 0, &value);
	bpf_dynptr_write(&value, 0, byte_at(&p->rx.frame, outer.value), before, 0);
	bpf_dynptr_write(&value, before, p->tx.header, masked(new_len, HEADER_MASK), 0);
	bpf_dynptr_write(&value, before + new_len, byte_at(&p->rx.frame, at + old_len),
			 below(after, MAX_PACKET + 1), 0);
	at = p->parsed.body + tlv_put(byte_at(&p->rx.frame, p->parsed.body), T_INTEREST, len);
	bpf_dynptr_read(byte_at(&p->rx.frame, at), below(len, MAX_PACKET + 1), &value, 0, 0);
	p->parsed.body_len = tlv_size(len);
	p->parsed.sum = p->parsed.hop_limit = 0;
	return parse_name(&p->rx.frame, &p->parsed, &p->cursor, FRAME_MASK) &&
	       !parse_interest(&p->rx.frame, &p->parsed, &p->cursor);
}
