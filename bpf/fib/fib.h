/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The FIB. Components carry their lengths, so the longest prefix in bytes is that in components. */
#pragma once

#include "../face/lease.h"

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct fib_key);
	__type(value, struct fib_entry);
} fib SEC(".maps");

/* Prefixes that are never stored. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct fib_key);
	__type(value, u64);
} excluded SEC(".maps");

/* A key is too large for the stack. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, HOOK_EGRESS + 1);
	__type(key, u32);
	__type(value, struct fib_key);
} fib_keys SEC(".maps");

/* The route of the Interest in hand. */
struct next_hops {
	struct route route __attribute__((aligned(8)));
	u32 tried[MAX_NEXT_HOPS]; /* for each hop, higher the later that it was asked; or 0 */
	u32 next;		  /* the hop that a multicast goes on with, */
	u32 outcome;		  /* and the best that has become of it */
};

INLINE void *longest_prefix(void *trie, const struct rx *rx, u32 at, u32 len)
{
	struct fib_key *key = array_at(&fib_keys, rx->hook);
	const struct name *name = (void *)byte_at(&rx->frame, at);

	if (!key)
		return NULL;
	len = min(len, MAX_PREFIX);
	key->bits = 8 * len;
	copy_blocks(key->name, name->bytes, len, MAX_PREFIX);
	return bpf_map_lookup_elem(trie, key);
}

/* Finds the route for the name at an offset, and says whether it has a next hop. */
STAGE int fib_lookup(struct next_hops *hops, const struct rx *rx, u32 at, u32 len)
{
	const struct route *route = rx ? longest_prefix(&fib, rx, at, len) : NULL;

	if (!hops || !route)
		return false;
	copy_words(hops->route.hops, route->hops, sizeof(route->hops));
	hops->route.strategy = route->strategy;
	return route->hops[0];
}

struct delegations {
	struct next_hops *hops;
	const struct rx *rx;
	struct cursor *cursor;
};

static long try_delegation(u32 index, struct delegations *d)
{
	struct tlv t;

	if (!tlv_more(d->cursor) || !tlv_next(&d->rx->frame, d->cursor, &t))
		return 1;
	/* Before 2021 each name was wrapped in one, after a preference. */
	if (t.type == T_DELEGATION)
		WRITE_ONCE(d->cursor->at, t.value);
	return t.type == T_NAME && fib_lookup(d->hops, d->rx, t.value, t.len) ? 1 : 0;
}

/* As in NFD, the first name in a forwarding hint that has a route stands in for the Interest's. */
STAGE int fib_lookup_hint(struct next_hops *hops, const struct rx *rx, const struct parsed *parsed,
			  struct cursor *cursor)
{
	if (!hops || !rx || !parsed || !cursor)
		return 0;
	tlv_enter(cursor, &(struct tlv){ .value = parsed->hint, .len = parsed->hint_len });
	return bpf_loop(MAX_PACKET / 2, try_delegation, &(struct delegations){ hops, rx, cursor },
			0);
}

enum {
	IS_UNREACHABLE = 1, /* it has lately drawn an ICMP error */
	IS_DOWN
};

/* Returns 0 for a face that works. */
INLINE u64 trouble_with(u32 id, u64 now)
{
	const struct face *face = face_at(id);

	return likely(is_up(face, now)) ? face->unreachable_until > now : IS_DOWN;
}

STAGE u64 hop_trouble(u32 id, u64 now)
{
	return trouble_with(id, now);
}

/*
 * Returns the hop with the least trouble, or 0. Of those it takes the first; or, again, the first
 * that has not been tried, else the one that was tried longest ago. None leads back.
 */
STAGE u32 least_troubled(const struct next_hops *hops, const struct rx *rx, bool again)
{
	u64 least = ~0ULL << 16, mask = again ? ~0U : 0;

	for (u64 i = 0; hops && rx && i < MAX_NEXT_HOPS && READ_ONCE(hops->route.hops[i]); i++) {
		u64 id = hops->route.hops[i];

		if (id != rx->face)
			least = opaque(min(least, hop_trouble(id, rx->now) << 56 |
							  (hops->tried[i] & mask) << 24 | i << 16 |
							  id));
	}
	return (u16)least;
}

INLINE u32 best_hop(const struct next_hops *hops, const struct rx *rx)
{
	u32 first = hops->route.hops[0];

	if (likely(first && first != rx->face && !trouble_with(first, rx->now)))
		return first;
	return least_troubled(hops, rx, false);
}

STAGE int is_excluded(const struct rx *rx, const struct parsed *parsed)
{
	return rx && parsed && longest_prefix(&excluded, rx, parsed->name, parsed->name_len);
}
