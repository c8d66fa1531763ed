/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The packet being sent, and what has been done to the frame that came. */
#pragma once

#include "../face/table.h"
#include "../store/store.h"
#include "pacing.h"

#define HEADER_MASK 0xff
#define STORED	    0

/* A packet being sent in fragments. */
struct fragmenter {
	u64 sequence;
	u32 index, count, size; /* the count is 0 between packets */
	u32 summed;		/* tx->parts has their sums */
	u32 head;		/* the bytes of a datagram that come before the body */
};

struct tx {
	u32 out;	      /* the face that the frame is to leave by, if any */
	u8 kept_from_host;    /* the frame is overwritten, or is to be dropped */
	u8 offload_cancelled; /* the skb no longer asks for its checksum to be finished */
	u8 offload_kept;      /* it does, and that suits what it now holds */
	u8 acknowledged;      /* the packet that came has had its Ack */
	u8 for_host;	      /* the frame holds what the host is to get in its place */
	u8 last;	      /* nothing is sent after this, so it can have the frame itself */
	u32 resized;	      /* the VLAN << 16 and the length that the skb was last readied for */
	u32 probe; /* the face whose Interest has had its hit, and goes on to learn the cost */
	struct target to;
	u32 body, body_len,
		sum; /* as in struct parsed; the body is STORED, or in the frame that came */
	struct part_sums parts __attribute__((aligned(8)));
	struct found found; /* a stored body, */
	u32 torn;	    /* and whether it changed while it was copied */
	u32 fields;	    /* the flags of the link-layer fields, and their values: */
	u32 ulc, nack, mark;
	u64 ack;   /* as on the wire */
	u32 by_ip; /* IP is to fragment what a frame cannot hold, and not NDNLP */
	u32 vlan;
	u32 udp; /* where put_header began a whole datagram, or 0 */
	struct fragmenter frag;
	struct pace pace;
	struct address address; /* made from the frame in hand */
	u8 header[HEADER_MASK + 1 + MAX_NAME] __attribute__((aligned(64)));
};

INLINE void tx_begin(struct tx *tx)
{
	tx->out = tx->kept_from_host = tx->offload_cancelled = tx->acknowledged = tx->for_host = 0;
	tx->offload_kept = tx->resized = tx->probe = 0;
}
