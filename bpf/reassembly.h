/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Reassembly, of NDNLP fragments and IP fragments alike. A piece covers a range of its packet, in
 * fragment numbers or in bytes, and the packet is whole when its pieces cover it exactly.
 *
 * The table is an array, so memory is fixed and nothing can leak: an assembly is free once it is
 * old. A row's lock is held for one piece, by a CPU that nothing preempts.
 */
#pragma once

#include "parse.h"

#define ROW_WAYS     7
#define ASSEMBLY_MS  500
#define MAX_SPINS    4096
#define HEADED	     (1ULL << 63) /* with an expiry: the first piece has come */
#define ASSEMBLED_AT 128	  /* in the frame, past any link headers */

struct assembly_row {
	u64 lock;
	struct {
		u64 key;
		u64 expiry;
	} ways[ROW_WAYS];
};

struct piece {
	u16 start, end;
	u16 at, len; /* in data */
};

struct assembly {
	u32 count, used, covered, total, widest;
	/* From the first piece. */
	u32 claimed, face, flags, ulc, mark;
	struct piece pieces[MAX_PIECES];
	u8 data[MAX_FRAME];
};

/* The loader sizes both. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct assembly_row);
} assembly_rows SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct assembly));
} assemblies SEC(".maps");

/* Hashes all that tells one packet's pieces from another's. */
INLINE u64 piece_key(struct packet *p, bool outgoing)
{
	u64 *words = (void *)p->header;
	u32 at = 0, len = ETH_TYPE;

	if (frame_type(p) == TYPE_IP4)
		at = ETH_HEADER + offsetof(struct ip4, source), len = 8;
	else if (frame_type(p) == TYPE_IP6)
		at = ETH_HEADER + offsetof(struct ip6, source), len = 32;
	words[0] = name_hash((void *)byte_at(p, at), len);
	words[1] = p->link | outgoing << 1 | p->piece.ip;
	words[2] = p->piece.id;
	words[3] = p->is.udp && !p->piece.ip ? WORD(u32, byte_at(p, p->is.udp)) : 0;
	return name_hash((void *)words, 32);
}

/*
 * Returns the way for a key, or ROW_WAYS. A new packet displaces the oldest, but a stray later
 * piece, which may not even be NDN, never displaces a packet whose first piece has come.
 */
STAGE u32 assembly_way(struct packet *p, u32 index, u64 key)
{
	struct assembly_row *row = array_at(&assembly_rows, index);
	struct assembly *assembly;
	u64 least = ~0ULL, way;

	if (!p || !row)
		return ROW_WAYS;
	for (u32 i = 0; i < ROW_WAYS; i++) {
		u64 expiry = row->ways[i].expiry;

		if ((expiry & ~HEADED) <= p->now)
			expiry = 0;
		else if (row->ways[i].key == key)
			return i;
		if (expiry < least) {
			least = expiry;
			WRITE_ONCE(p->least, i);
		}
	}
	way = opaque(READ_ONCE(p->least));
	assembly = array_at(&assemblies, index * ROW_WAYS + way);
	if (way >= ROW_WAYS || !assembly || (least & HEADED && p->piece.start))
		return ROW_WAYS;
	row->ways[way].key = key;
	row->ways[way].expiry = p->now + jiffies(ASSEMBLY_MS) + 1;
	__builtin_memset(assembly, 0, offsetof(struct assembly, pieces));
	return way;
}

/* Returns the first piece that overlaps a range, or MAX_PIECES. */
STAGE u32 piece_within(const struct assembly *assembly, u32 start, u32 end)
{
	for (u32 i = 0; assembly && i < MAX_PIECES && i < READ_ONCE(assembly->count); i++)
		if (assembly->pieces[i].start < opaque(end) &&
		    assembly->pieces[i].end > opaque(start))
			return i;
	return MAX_PIECES;
}

/* Adds p->piece, and says whether the pieces still agree. A duplicate changes nothing. */
INLINE bool add_piece(struct packet *p, struct assembly *assembly)
{
	const struct arrival *new = &p->piece;
	u32 i = piece_within(assembly, new->start, new->end);
	u64 len = opaque(new->len);
	struct bpf_dynptr data;

	if (new->end > MAX_FRAME || (new->total && assembly->total &&new->total != assembly->total))
		return false;
	if (i < MAX_PIECES) {
		const struct piece *old = &assembly->pieces[masked(i, MAX_PIECES - 1)];

		return old->start == new->start && old->end == new->end && old->len == len;
	}
	if (assembly->count >= MAX_PIECES || len > MAX_FRAME)
		return false;
	bpf_dynptr_from_mem(assembly->data, MAX_FRAME - ASSEMBLED_AT, 0, &data);
	if (bpf_dynptr_write(&data, assembly->used, byte_at(p, new->from), len, 0))
		return false;
	assembly->pieces[masked(assembly->count++, MAX_PIECES - 1)] =
		(struct piece){ new->start, new->end, assembly->used, len };
	assembly->used += len;
	assembly->widest = max(assembly->widest, p->is.widest ?: p->frame_len);
	assembly->covered += new->end - new->start;
	assembly->total |= new->total;
	return true;
}

/* Copies the piece that covers p->last to p->at in the frame. */
static long join_piece(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct assembly *assembly = loop->ctx;
	u32 i = piece_within(assembly, p->last, p->last + 1);
	const struct piece *piece = &assembly->pieces[masked(i, MAX_PIECES - 1)];
	u64 len = opaque(piece->len);
	struct bpf_dynptr data;

	if (i >= MAX_PIECES || len > MAX_FRAME)
		return 1;
	bpf_dynptr_from_mem(assembly->data, MAX_FRAME, 0, &data);
	bpf_dynptr_read(byte_at(p, p->at), len, &data, piece->at, 0);
	p->at += len;
	p->last = piece->end;
	return 0;
}

INLINE u32 ip_payload_at(struct packet *p)
{
	return ETH_HEADER + (frame_type(p) == TYPE_IP4 ? sizeof(struct ip4) : sizeof(struct ip6));
}

/* Takes a piece with its row locked. If that completes the packet, it lies from p->is.body to
 * p->at. */
STAGE int assemble(struct packet *p, u32 index, u64 key, bool claimed)
{
	struct assembly_row *row = array_at(&assembly_rows, index);
	u64 way = opaque(assembly_way(p, index, key));
	struct assembly *assembly = array_at(&assemblies, index * ROW_WAYS + way);
	struct loop loop = { .p = p, .ctx = assembly };

	if (!p || !row || way >= ROW_WAYS || !assembly)
		return FRAGMENT;
	if (!add_piece(p, assembly)) {
		row->ways[way].expiry = 0;
		return FRAGMENT;
	}
	if (!p->piece.start) {
		row->ways[way].expiry |= HEADED;
		assembly->claimed |= claimed;
		assembly->face = p->is.face;
		assembly->flags = p->is.flags & (IS_NACK | NO_CACHE | MARKED);
		assembly->ulc = p->is.ulc;
		assembly->mark = p->mark;
	}
	p->is.face = p->is.face ?: assembly->face;
	if (!assembly->total || assembly->covered < assembly->total)
		return assembly->claimed ? REASSEMBLING : FRAGMENT;

	row->ways[way].expiry = 0;
	p->is.flags = (p->is.flags & ~(IS_NACK | NO_CACHE | MARKED)) | assembly->flags;
	p->is.widest = assembly->widest;
	p->is.ulc = assembly->ulc;
	p->mark = assembly->mark;
	p->is.body = p->at = p->piece.ip ? ip_payload_at(p) : ASSEMBLED_AT;
	p->last = p->frame_len = 0;
	bpf_loop(assembly->count, join_piece, &loop, 0);
	return p->last == assembly->total ? CONTINUE : MALFORMED;
}

/* Makes the frame what it would have been had IP not cut it. */
INLINE void mend_ip(struct packet *p)
{
	struct ip4 *ip4 = (void *)p->frame + ETH_HEADER;
	struct ip6 *ip6 = (void *)p->frame + ETH_HEADER;

	p->frame_len = p->at;
	if (frame_type(p) == TYPE_IP4) {
		ip4->version_len = 0x45;
		ip4->len = bpf_htons(p->at - ETH_HEADER);
		ip4->fragment = ip4->check = 0;
		ip4->check = ~fold(words_sum(ip4, sizeof(*ip4)));
	} else {
		ip6->next = PROTO_UDP;
		ip6->len = bpf_htons(p->at - ETH_HEADER - sizeof(*ip6));
	}
}

static long lock_row(u32 index, struct loop *loop)
{
	if (__sync_val_compare_and_swap((u64 *)loop->ctx, 0, 1))
		return 0;
	loop->result = true;
	return 1;
}

/*
 * Takes p->piece. If that completes a packet, returns what parsing it does, which for a datagram
 * can be PIECE again. The pieces of a claimed packet are kept from the host.
 */
STAGE int reassemble(struct packet *p, bool outgoing, bool claimed)
{
	struct assembly_row *row;
	struct loop loop = {};
	enum reason reason;
	u32 index;
	u64 key;

	if (!p || !p->piece.end)
		return FRAGMENT;
	key = piece_key(p, outgoing);
	index = (key >> 32) * config.assembly_rows >> 32;
	row = array_at(&assembly_rows, index);
	if (!row)
		return FRAGMENT;
	loop.ctx = &row->lock;
	bpf_loop(MAX_SPINS, lock_row, &loop, 0);
	if (!loop.result)
		return FRAGMENT;
	reason = assemble(p, index, key, claimed);
	fence();
	WRITE_ONCE(row->lock, 0);
	if (reason)
		return reason;
	if (p->piece.ip) {
		mend_ip(p);
		p->is = (struct parsed){ .widest = p->is.widest };
		return parse_link(p) ?: parse_ndn(p);
	}
	p->is.body_len = p->at - p->is.body;
	p->is.sum = 0;
	if (p->is.token + p->is.token_len > ASSEMBLED_AT)
		p->is.token_len = 0;
	return parse_body(p);
}

/* Whether p->piece is the start of a Data and holds its name, which is then parsed and hashed. */
STAGE int starts_data(struct packet *p)
{
	enum reason reason;

	if (!p || p->piece.start || !p->piece.end)
		return false;
	if (p->piece.ip) {
		p->end = p->is.udp + be16_at(p, p->is.udp + offsetof(struct udp, len));
		reason = parse_outer(p);
		if ((reason != CONTINUE && reason != PIECE) || (reason && p->frag_index))
			return false;
	}
	return parse_name(p, p->is.body + MAX_PACKET) && p->is.type == T_DATA &&
	       p->is.name_len <= MAX_NAME &&
	       p->is.name + p->is.name_len <= p->piece.from + p->piece.len;
}
