/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The packet in hand. Each hook copies its frame here and every stage works on the copy: so one
 * parser serves XDP and TC, linear frames and paged ones, and the frame itself stays as it came
 * until the node sends something in its place.
 */
#pragma once

#include "node.h"

#define FRAME_MASK 0x3fff
#define FACE_HINTS 16

enum {
	CAN_BE_PREFIX = 1 << 0,
	MUST_BE_FRESH = 1 << 1,
	HAS_NONCE = 1 << 2,
	NO_CACHE = 1 << 3,
	IS_NACK = 1 << 4,
	UNFINISHED = 1 << 5, /* the UDP checksum was left for hardware to finish */
	FORGOTTEN = 1 << 6,  /* it was, but the skb no longer knows */
	SELECTORS = CAN_BE_PREFIX | MUST_BE_FRESH,
};

struct tlv {
	u32 type;
	u32 value; /* offset in the frame */
	u32 len;
};

struct token {
	u8 bytes[MAX_TOKEN];
	u32 len;
};

/* Where a packet is to go. */
struct target {
	struct token token;
	u32 face;
};

/* What the parser found. Positions are offsets in the frame. */
struct parsed {
	u32 face;
	u32 flags;
	u32 udp;  /* 0 on an Ethernet face */
	u32 body; /* the Interest or Data */
	u32 body_len;
	u32 sum; /* the body's share of a UDP checksum, or 0 if not worked out */
	u32 type;
	u32 name; /* the value of the Name */
	u32 name_len;
	u32 token;
	u32 token_len;
	u32 ulc;
	u32 nonce;
	u32 hop_limit; /* where it is, if anywhere */
	u32 set_aside; /* why a well-formed packet is not for this node to handle */
	u32 out;       /* the face that the frame is to leave by */
	u32 saved;     /* the ULC of the Data that a hit found */
	u64 period;    /* InterestLifetime or FreshnessPeriod, in ms */
	u64 frag_index;
	u64 frag_count;
};

/* A name to look for: the packet's own, or a prefix of it. */
struct key {
	u64 hash;
	u32 len;
};

/* What a reader of the store keeps of an entry while it copies it. */
struct found {
	u64 stamp;
	struct set *set;
	u32 way;
};

/* A record of the pending table, and the state word that it had. */
struct place {
	u64 state;
	u32 slot;
};

struct face_hint {
	struct face_key key;
	u32 face;
	u32 version;
	u64 unused; /* to a power of two */
};

struct packet {
	struct parsed is;
	u64 now;
	u64 hash; /* of the whole name */
	u32 frame_len;

	/*
	 * A parser's position and last field. The verifier does not track values in maps, so with
	 * these here every turn of a loop looks alike to it and its search stays linear.
	 */
	u32 at, end, last;
	struct tlv meta;

	struct key key;
	struct place own, sent, taken; /* see pending.h */
	u64 stamps;		       /* see store.h */
	u64 newcomer[2];	       /* see set.h */
	u32 way, least, moved;

	struct target to;
	u8 header[256]; /* of the frame being sent */
	struct face_hint hints[FACE_HINTS];
	struct route_key route;

	u8 headroom[sizeof(struct entry)];
	/* Room for the longest read from the highest offset, so that a mask proves any access. */
	u8 frame[FRAME_MASK + 1 + MAX_FRAME];
};

/* One for each hook, since sending from one can run another. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, HOOKS);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct packet));
} packets SEC(".maps");

/* bpf_loop hands its callback only pointers to the stack. */
struct loop {
	struct packet *p;
	void *ctx;
	long result;
};

INLINE u8 *byte_at(struct packet *p, u32 offset)
{
	return p->frame + masked(offset, FRAME_MASK);
}

INLINE void token_copy(u8 *to, const u8 *from, u32 len)
{
	copy_words(to, from, 8);
	if (unlikely(len > 8))
		copy_words(to + 8, from + 8, MAX_TOKEN - 8);
}

INLINE u32 be16_at(struct packet *p, u32 offset)
{
	return bpf_ntohs(WORD(u16, byte_at(p, offset)));
}
