/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Reassembly, of NDNLP fragments and IP fragments alike. A fragment covers a range of its packet,
 * in fragment numbers or in bytes, and the packet is whole when its fragments cover it exactly.
 *
 * The table has a fixed number of slots, so nothing can leak: a slot is free once it is old. Most
 * get their memory when they are first used, and keep it. A row's lock is held for one fragment, by
 * a CPU that nothing preempts.
 */
#pragma once

#include "../core/counters.h"
#include "ndn.h"

#define ROW_WAYS     64 /* so many that rows fill evenly */
#define ASSEMBLY_MS  500
#define HEADED	     (1ULL << 63) /* with an expiry: the first fragment has come */
#define MAX_DATAGRAM 65535
#define MAX_HEADERS  128 /* before an IP payload */

struct assembly_row {
	u32 lock, unused;
	u64 used; /* no way from here on is live */
	struct {
		u64 key;
		u64 expiry;
	} ways[ROW_WAYS];
};

struct stored_fragment {
	u16 start, end;
	u16 at, len; /* in data */
};

/* A packet that is not whole yet. */
struct partial {
	u32 count, used, covered, total, widest;
	u32 shuffled; /* its fragments did not come in order, so data is not the packet as it stands
		       */
	/* From the first fragment. */
	u32 claimed, face, flags, ulc, mark, nack, token_len;
	u8 token[MAX_TOKEN];
	struct stored_fragment fragments[MAX_FRAGMENTS];
	u8 data[MAX_FRAME];
};

struct assembly {
	u64 key; /* of the packet that the fragment in hand belongs to */
	u32 row, way;
	u32 live;	/* ways up to the last that is */
	u64 least;	/* the expiry of way, or 0 if it is free */
	u16 gathering;	/* see gather.h */
	u16 unfinished; /* the last fragment left its packet so */
	u32 at, next;	/* while copying: where in the frame, and which fragment */
};

/* The loader sizes all three. */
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
	__uint(value_size, sizeof(struct partial));
} assemblies SEC(".maps");

/* The slots that lie beyond that array, by the same index. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct partial));
} more_assemblies SEC(".maps");

/* Slots lie way by way, and a row's first way is tried first: so the array takes most packets. */
INLINE u32 partial_index(const struct assembly *assembly, u32 way)
{
	return way * config.assembly_rows + assembly->row;
}

INLINE struct partial *partial_at(u32 index)
{
	return bpf_map_lookup_elem(&assemblies, &index) ?:
		       bpf_map_lookup_elem(&more_assemblies, &index);
}

/* Empties a slot for a new packet. It fails if the slot has no memory, and can get none. */
STAGE int clear_partial(const struct rx *rx, u32 index)
{
	struct partial *partial = partial_at(index);

	/* Any bytes will do for a new element. */
	if (!partial && rx && (rx = rx_in_map(rx)) &&
	    !bpf_map_update_elem(&more_assemblies, &index, &rx->frame, BPF_NOEXIST))
		partial = bpf_map_lookup_elem(&more_assemblies, &index);
	if (!partial)
		return false;
	__builtin_memset(partial, 0, offsetof(struct partial, fragments));
	return true;
}

/* Hashes all that tells one packet's fragments from another's. */
INLINE u64 fragment_key(const struct rx *rx)
{
	u32 ports = rx->udp && !rx->fragment.ip ? WORD(u32, byte_at(&rx->frame, rx->udp)) : 0;
	u64 link = rx->link | (rx->hook == HOOK_EGRESS) << 1 | rx->fragment.ip;
	u32 at = 0, len = ETH_TYPE;

	if (frame_type(&rx->frame) == TYPE_IP4)
		at = ETH_HEADER + offsetof(struct ip4, source), len = 8;
	else if (frame_type(&rx->frame) == TYPE_IP6)
		at = ETH_HEADER + offsetof(struct ip6, source), len = 32;
	return hash_spread(name_hash((void *)byte_at(&rx->frame, at), len) +
			   hash_word(link, link >> 32, &config.hash_key[0]) +
			   hash_word(rx->fragment.id, rx->fragment.id >> 32, &config.hash_key[1]) +
			   hash_word(ports, 0, &config.hash_key[2]));
}

struct way_search {
	struct assembly *assembly;
	const struct assembly_row *row;
	u64 now;
	long found;
};

static long look_at_way(u32 way, struct way_search *s)
{
	u64 expiry = s->row->ways[masked(way, ROW_WAYS - 1)].expiry;

	if ((expiry & ~HEADED) <= s->now) {
		expiry = 0;
	} else if (s->row->ways[masked(way, ROW_WAYS - 1)].key == s->assembly->key) {
		s->assembly->way = way;
		s->found = true;
		return 1;
	} else {
		s->assembly->live = way + 1;
	}
	if (expiry < s->assembly->least) {
		s->assembly->least = expiry;
		s->assembly->way = way;
	}
	return 0;
}

/*
 * Returns the way for the key, or ROW_WAYS. In a full row a stray later fragment, which may not
 * even be NDN, gives way first, and never displaces a packet whose first fragment has come. Failing
 * that, all new packets share the last way: were the oldest displaced, no packet of a crowd would
 * ever be whole.
 */
STAGE u32 assembly_way(struct assembly *assembly, const struct rx *rx)
{
	struct assembly_row *row = assembly ? array_at(&assembly_rows, assembly->row) : NULL;
	struct way_search search = { assembly, row };
	u64 way;

	if (!rx || !row)
		return ROW_WAYS;
	search.now = rx->now;
	assembly->least = ~0ULL;
	assembly->live = 0;
	bpf_loop(min(row->used + 1, ROW_WAYS), look_at_way, &search, 0);
	if (search.found)
		return assembly->way;
	way = masked(assembly->least & HEADED ? ROW_WAYS - 1 : assembly->way, ROW_WAYS - 1);
	if (assembly->least & HEADED && rx->fragment.start)
		return ROW_WAYS;
	if (!clear_partial(rx, partial_index(assembly, way))) {
		count_overflow(TABLE_REASSEMBLY);
		return ROW_WAYS;
	}
	if (assembly->least & HEADED)
		count_overflow(TABLE_REASSEMBLY);
	row->ways[way].key = assembly->key;
	row->ways[way].expiry = rx->now + jiffies(ASSEMBLY_MS) + 1;
	/* Last, since Linux 6.12 loses the bounds of a register when a copy plus one is compared.
	 */
	row->used = max(assembly->live, way + 1);
	return way;
}

/* Returns the first fragment that overlaps a range, or MAX_FRAGMENTS. */
STAGE u32 fragment_within(const struct partial *partial, u32 start, u32 end)
{
	for (u32 i = 0; partial && i < MAX_FRAGMENTS && i < READ_ONCE(partial->count); i++)
		if (partial->fragments[i].start < opaque(end) &&
		    partial->fragments[i].end > opaque(start))
			return i;
	return MAX_FRAGMENTS;
}

struct comparing {
	const struct partial *partial;
	const struct rx *rx;
	u64 at;
	long differs;
};

static long compare_word(u32 index, struct comparing *c)
{
	u64 at = opaque(c->at + 8 * index), differ, left = c->rx->fragment.len - 8 * index;

	if (at > MAX_FRAME - 8)
		return 1;
	differ = WORD(u64, c->partial->data + at) ^
		 WORD(u64, byte_at(&c->rx->frame, c->rx->fragment.from + 8 * index));
	c->differs = left < 8 ? first_bytes(differ, left) : differ;
	return c->differs ? 1 : 0;
}

/*
 * Whether rx->fragment has the range of an earlier one but other bytes: its sender has begun to
 * count anew.
 */
STAGE int is_of_another_packet(const struct partial *partial, const struct rx *rx)
{
	struct comparing c = { partial, rx };
	const struct stored_fragment *old;
	u32 i;

	if (!partial || !rx)
		return false;
	i = fragment_within(partial, rx->fragment.start, rx->fragment.end);
	old = &partial->fragments[masked(i, MAX_FRAGMENTS - 1)];
	if (i >= MAX_FRAGMENTS || old->start != rx->fragment.start)
		return false;
	if (old->len != rx->fragment.len)
		return true;
	c.at = old->at;
	bpf_loop((old->len + 7) / 8, compare_word, &c, 0);
	return c.differs != 0;
}

INLINE bool comes_in_order(const struct rx *rx, const struct partial *partial)
{
	return !partial->shuffled && rx->fragment.start == partial->covered;
}

/* Adds rx->fragment, and says whether the fragments still agree. A duplicate changes nothing. */
INLINE bool add_fragment(const struct rx *rx, struct partial *partial)
{
	const struct rx_fragment *new = &rx->fragment;
	u32 i = comes_in_order(rx, partial) ? MAX_FRAGMENTS :
					      fragment_within(partial, new->start, new->end);
	u64 len = opaque(new->len);
	struct bpf_dynptr data;

	if (new->end > MAX_FRAME || (new->total && partial->total &&new->total != partial->total))
		return false;
	if (i < MAX_FRAGMENTS) {
		const struct stored_fragment *old =
			&partial->fragments[masked(i, MAX_FRAGMENTS - 1)];

		return old->start == new->start && old->end == new->end && old->len == len;
	}
	if (partial->count >= MAX_FRAGMENTS)
		return false;
	bpf_dynptr_from_mem(partial->data, MAX_FRAME - MAX_HEADERS, 0, &data);
	/* Linux 6.1 keeps no bound for a copy that was spilled before the test. */
	len = opaque(len);
	if (len > MAX_FRAME ||
	    bpf_dynptr_write(&data, partial->used, byte_at(&rx->frame, new->from), len, 0))
		return false;
	partial->fragments[masked(partial->count++, MAX_FRAGMENTS - 1)] =
		(struct stored_fragment){ new->start, new->end, partial->used, len };
	partial->shuffled = !comes_in_order(rx, partial);
	partial->used += len;
	partial->widest = max(partial->widest, rx->widest ?: rx->len);
	partial->covered += new->end - new->start;
	partial->total |= new->total;
	return true;
}

struct copying {
	struct assembly *assembly;
	struct partial *partial;
	struct frame *frame;
};

/* Copies the next fragment, or all of them at once if they lie in order. */
static long copy_fragment(u32 index, struct copying *j)
{
	struct stored_fragment fragment = { .end = j->partial->covered, .len = j->partial->used };
	struct bpf_dynptr data;
	u64 i, len;

	if (j->partial->shuffled) {
		i = fragment_within(j->partial, j->assembly->next, j->assembly->next + 1);
		if (i >= MAX_FRAGMENTS)
			return 1;
		fragment = j->partial->fragments[masked(i, MAX_FRAGMENTS - 1)];
	}
	len = below(fragment.len, MAX_FRAME + 1);
	bpf_dynptr_from_mem(j->partial->data, MAX_FRAME, 0, &data);
	bpf_dynptr_read(byte_at(j->frame, j->assembly->at), len, &data, fragment.at, 0);
	j->assembly->at += len;
	j->assembly->next = fragment.end;
	return j->partial->shuffled ? 0 : 1;
}

/* Takes a fragment with its row locked. If that completes the packet, it is the body. */
STAGE int assemble(struct assembly *assembly, struct rx *rx, struct parsed *parsed, bool claimed)
{
	const u32 carried = IS_NACK | NO_CACHE | MARKED | NON_DISCOVERY | NEXT_HOP_CHOSEN;
	u64 way = opaque(assembly_way(assembly, rx));
	struct assembly_row *row;
	struct partial *partial;
	bool another;

	if (!assembly || !rx || !parsed || way >= ROW_WAYS)
		return FRAGMENT;
	row = array_at(&assembly_rows, assembly->row);
	partial = partial_at(partial_index(assembly, way));
	if (!row || !partial)
		return FRAGMENT;
	/* A first fragment can start anew. Of two later ones there is no telling which is right. */
	another = !comes_in_order(rx, partial) && is_of_another_packet(partial, rx);
	if (another && !rx->fragment.start)
		__builtin_memset(partial, 0, offsetof(struct partial, fragments));
	if ((another && rx->fragment.start) || !add_fragment(rx, partial)) {
		row->ways[way].expiry = 0;
		return FRAGMENT;
	}
	/* As in NFD, the time runs from the latest fragment. */
	row->ways[way].expiry =
		(row->ways[way].expiry & HEADED) | (rx->now + jiffies(ASSEMBLY_MS) + 1);
	if (!rx->fragment.start) {
		row->ways[way].expiry |= HEADED;
		token_copy(partial->token, byte_at(&rx->frame, parsed->token), parsed->token_len);
		partial->token_len = parsed->token_len;
		partial->nack = parsed->nack;
		partial->claimed |= claimed;
		partial->face = rx->face;
		partial->flags = parsed->flags & carried;
		partial->ulc = parsed->ulc;
		partial->mark = parsed->mark;
	}
	rx->face = rx->face ?: partial->face;
	if (!partial->total || partial->covered < partial->total)
		return partial->claimed ? REASSEMBLING : FRAGMENT;

	row->ways[way].expiry = 0;
	parsed->flags = (parsed->flags & ~carried) | partial->flags;
	parsed->ulc = partial->ulc;
	parsed->mark = partial->mark;
	parsed->nack = partial->nack;
	if (rx->fragment.ip) {
		assembly->at = ip_payload_at(&rx->frame);
	} else {
		/*
		 * The token and the body go after this fragment's own link fields, which are still
		 * needed.
		 */
		parsed->token = rx->fragment.from;
		parsed->token_len = partial->token_len;
		token_copy(byte_at(&rx->frame, parsed->token), partial->token, MAX_TOKEN);
		assembly->at = parsed->token + MAX_TOKEN;
	}
	if (assembly->at + partial->used > FRAME_MASK)
		return OVERSIZED;
	parsed->body = assembly->at;
	rx->widest = partial->widest;
	rx->frag_mode = rx->frag_mode ?: rx->fragment.ip ? FRAG_IP : FRAG_NDNLP;
	assembly->next = rx->len = 0;
	bpf_loop(partial->count, copy_fragment, &(struct copying){ assembly, partial, &rx->frame },
		 0);
	parsed->body_len = assembly->at - parsed->body;
	return assembly->next == partial->total ? CONTINUE : MALFORMED;
}

/* Makes the frame what it would have been had IP not fragmented it. */
INLINE void mend_ip(struct rx *rx, u32 len)
{
	struct ip4 *ip4 = (void *)rx->frame.bytes + ETH_HEADER;
	struct ip6 *ip6 = (void *)rx->frame.bytes + ETH_HEADER;

	rx->len = len;
	if (frame_type(&rx->frame) == TYPE_IP4) {
		ip4->version_len = 0x45;
		ip4->len = bpf_htons(len - ETH_HEADER);
		ip4->fragment = ip4->check = 0;
		ip4->check = ~fold(words_sum(ip4, sizeof(*ip4)));
	} else {
		ip6->next = PROTO_UDP;
		ip6->len = bpf_htons(len - ETH_HEADER - sizeof(*ip6));
	}
}

/*
 * Takes rx->fragment, and returns CONTINUE if that completes a packet: for IP a whole frame, which
 * is yet to be parsed, and for NDNLP a body. The fragments of a claimed packet are kept from the
 * host.
 */
STAGE int reassemble(struct assembly *assembly, struct rx *rx, struct parsed *parsed, bool claimed)
{
	struct assembly_row *row;
	enum reason reason;

	if (!assembly || !rx || !parsed || !rx->fragment.end)
		return FRAGMENT;
	assembly->key = fragment_key(rx);
	assembly->row = hash_scale(assembly->key, config.assembly_rows);
	row = array_at(&assembly_rows, assembly->row);
	if (!row)
		return FRAGMENT;
	if (!lock(&row->lock))
		return FRAGMENT;
	reason = assemble(assembly, rx, parsed, claimed);
	unlock(&row->lock);
	assembly->unfinished = reason != CONTINUE;
	if (reason)
		return reason;
	if (rx->fragment.ip)
		mend_ip(rx, assembly->at);
	parsed->sum = 0;
	return CONTINUE;
}

/*
 * Returns CONTINUE if rx->fragment is the start of a Data and holds its name, which is then parsed
 * and hashed, or OVERSIZED if that Data is too large.
 */
STAGE int parse_data_start(const struct rx *rx, struct parsed *parsed, struct cursor *cursor)
{
	enum reason reason;
	struct tlv t;

	if (!rx || !parsed || !cursor || rx->fragment.start || !rx->fragment.end)
		return FRAGMENT;
	if (rx->fragment.ip) {
		cursor->end = rx->udp + be16_at(&rx->frame, rx->udp + offsetof(struct udp, len));
		reason = parse_outer(rx, parsed, cursor);
		if ((reason != CONTINUE && reason != TO_REASSEMBLE) ||
		    (reason && parsed->frag_index))
			return FRAGMENT;
	}
	if (!parse_name(&rx->frame, parsed, cursor, parsed->body + MAX_DATAGRAM) ||
	    parsed->type != T_DATA)
		return FRAGMENT;
	if (cursor->end > parsed->body + MAX_PACKET)
		return OVERSIZED;
	cursor->end = rx->fragment.from + rx->fragment.len;
	if ((!config.router && parsed->name_len > MAX_NAME) || cursor->at > cursor->end)
		return FRAGMENT;
	parsed->period = UNTOLD_PERIOD;
	if (config.front && tlv_next(&rx->frame, cursor, &t) && t.type == T_META_INFO) {
		parsed->meta = t.value;
		parsed->meta_len = t.len;
		parsed->period = 0;
		parse_meta_info(&rx->frame, parsed, cursor);
	}
	return CONTINUE;
}
