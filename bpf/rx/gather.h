/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The host sends the IPv4 fragments of a datagram in a row, from one CPU. So at egress the first
 * stays in hand and the others are appended to it, as GRO would, which spares two copies of each
 * byte. If another frame comes between them, what is in hand goes to the reassembly table as one
 * long first fragment.
 */
#pragma once

#include "reassembly.h"

#define IP4_PAYLOAD (ETH_HEADER + sizeof(struct ip4))

/* Keeps the fragment in hand if it can start such a row, and is not what the table waits for. */
INLINE bool begin_gathering(struct assembly *assembly, const struct rx *rx)
{
	return assembly->gathering = rx->fragment.ip && !rx->fragment.start &&
				     rx->udp == IP4_PAYLOAD && !assembly->unfinished;
}

/*
 * Appends the skb to the frame in hand, which is mirrored. Returns REASSEMBLING, or CONTINUE once
 * that frame is whole, or FRAGMENT if the skb is not its next fragment.
 */
STAGE int gather(struct __sk_buff *skb, struct assembly *assembly, struct rx *rx)
{
	struct buffer b = buffer_of(skb, HOOK_TC);
	const struct ip4 *ip = (void *)b.data + ETH_HEADER, *first;
	u64 len = opaque(skb->len - IP4_PAYLOAD - 1);
	bool more;

	if (!assembly || !rx)
		return FRAGMENT;
	assembly->gathering = false;
	first = (void *)rx->frame.bytes + ETH_HEADER;
	if (b.data + IP4_PAYLOAD > b.end || WORD(u16, b.data + ETH_TYPE) != TYPE_IP4 ||
	    ip->version_len != 0x45 || ip->id != first->id || ip->source != first->destination ||
	    ip->destination != first->source ||
	    8 * bpf_ntohs(ip->fragment & IP4_OFFSET) != rx->fragment.end ||
	    bpf_ntohs(ip->len) != skb->len - ETH_HEADER || skb_link(skb) != rx->link)
		return FRAGMENT;
	more = ip->fragment & IP4_MORE;
	if (len >= MAX_FRAME || rx->fragment.end + skb->len > MAX_FRAME ||
	    bpf_skb_load_bytes(skb, IP4_PAYLOAD,
			       byte_at(&rx->frame, IP4_PAYLOAD + rx->fragment.end), len + 1))
		return FRAGMENT;
	rx->fragment.len = rx->fragment.end += len + 1;
	if ((assembly->gathering = more))
		return REASSEMBLING;
	rx->widest = rx->len;
	rx->frag_mode = FRAG_IP;
	mend_ip(rx, IP4_PAYLOAD + rx->fragment.end);
	return CONTINUE;
}
