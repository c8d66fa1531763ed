/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The packet in hand. Each hook copies its frame here and every stage works on the copy: so one
 * parser serves XDP and TC, linear frames and paged ones, and the frame itself stays as it came
 * until the node sends something in its place.
 */
#pragma once

#include "node.h"

#define FRAME_MASK   0x3fff
#define COPY_AT	     7168 /* where stored Data is copied to, past the Interest */
#define SAMPLE_BATCH 16
#define FACE_HINTS   16

#define HEADER_MASK 0xff

enum {
	CAN_BE_PREFIX = 1 << 0,
	MUST_BE_FRESH = 1 << 1,
	SELECTORS = CAN_BE_PREFIX | MUST_BE_FRESH,
	/* Link-layer fields, of a packet that came or of one to send. */
	IN_PIECES = 1 << 2,
	IS_NACK = 1 << 3,
	NO_CACHE = 1 << 4,
	MARKED = 1 << 5,
	WITH_ULC = 1 << 6,
	PAST_ULC = 1 << 7, /* there is ULC, or a field that would follow it */
	UNSTORABLE = 1 << 8,
	DOUBTED = 1 << 9, /* its ULC is not believed */
	/* The state of the frame. */
	UNFINISHED = 1 << 10, /* the UDP checksum was left for hardware to finish */
	FORGOTTEN = 1 << 11,  /* it was, but the skb no longer knows */
	SPENT = 1 << 12,      /* it is not for the host any more */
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
	u32 nonce; /* of its Interest */
	u32 unused;
};

/* What the parser found, and what came of it. Positions are offsets in the frame. */
struct parsed {
	u32 face;
	u32 hint; /* that has the face's key */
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
	u32 nonce;     /* where it is, if anywhere */
	u32 hop_limit; /* likewise */
	u32 set_aside; /* why a well-formed packet is not for this node to handle */
	u32 out;       /* the face that the frame is to leave by */
	u32 widest;    /* the longest frame, if it came in pieces */
	u32 saved;     /* the cost of the Data that a hit found */
};

/* A piece that came. It covers start to end of total, which is 0 if the piece does not tell. */
struct arrival {
	u64 id;
	u32 ip;
	u32 from, len;	       /* in the frame */
	u32 start, end, total; /* end is 0 for a piece that cannot be placed */
};

/* A packet being sent in pieces. */
struct cut {
	u64 sequence;
	u32 index, count, size;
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
	u32 way, slot;
};

/* A record of the pending table, and the state word that it had. */
struct place {
	u64 state;
	u32 slot;
};

struct sampler {
	struct sample batch[SAMPLE_BATCH];
	u64 when;
	u32 held, lately;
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
	u64 hash;   /* of the whole name */
	u64 link;   /* as in a face's key, less the kind */
	u64 period; /* InterestLifetime or FreshnessPeriod, in ms */
	u64 pseudo; /* the sum of the IP addresses */
	u32 hook;
	u32 frame_len;
	u32 cost; /* the ULC that the node judges the Data by */
	u32 paid; /* the last face's part of it */

	/*
	 * A parser's position and last field. The verifier does not track values in maps, so with
	 * these here every turn of a loop looks alike to it and its search stays linear.
	 */
	u32 at, end, last;
	struct tlv meta;
	u64 sequence, frag_index, frag_count;
	u32 nack, mark;
	struct arrival piece;

	struct key key;
	u32 upstream; /* the face that an answer came by, or 0 for the host */
	struct place own, sent, twin, taken; /* see pending.h */
	u64 stamps;			     /* see store.h */
	u64 newcomer[2];		     /* see set.h */
	u32 way, least, moved;

	struct sampler sampler; /* see cost.h */

	struct target to;
	struct cut cut;
	u32 vlan;
	struct face peer; /* see front.h */
	u8 header[HEADER_MASK + 1 + MAX_NAME]
		__attribute__((aligned(64))); /* of the frame being sent */
	struct face_hint hints[FACE_HINTS] __attribute__((aligned(64)));
	struct route_key route;

	u8 headroom[sizeof(struct entry)] __attribute__((aligned(32)));
	/* Room for the longest read from the highest offset, so that a mask proves any access. */
	u8 frame[FRAME_MASK + 1 + MAX_FRAME];
};

/* One for each hook, since sending from one can run another. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, HOOK_EGRESS + 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct packet));
} packets SEC(".maps");

/* The same packet. Linux 6.1 takes a key or a value from a map, but not from a STAGE's argument. */
INLINE struct packet *in_map(struct packet *p)
{
	return array_at(&packets, p->hook);
}

/* bpf_loop hands its callback only pointers to the stack. */
struct loop {
	struct packet *p;
	void *ctx;
	const struct face *face;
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
