/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The FIB. Components carry their lengths, so the longest prefix in bytes is that in components. */
#pragma once

#include "../face/lease.h"

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct fib_key);
	__type(value, u64);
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

INLINE u64 *longest_prefix(void *trie, const struct rx *rx, u32 at, u32 len)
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

/* Returns the next hops for the name at an offset, or 0. */
STAGE u64 fib_lookup(const struct rx *rx, u32 at, u32 len)
{
	u64 *hops = rx ? longest_prefix(&fib, rx, at, len) : NULL;

	return hops ? *hops : 0;
}

struct delegations {
	const struct rx *rx;
	struct cursor *cursor;
	long hops;
};

static long try_delegation(u32 index, struct delegations *d)
{
	struct tlv t;

	if (!tlv_more(d->cursor) || !tlv_next(&d->rx->frame, d->cursor, &t))
		return 1;
	/* Before 2021 each name was wrapped in one, after a preference. */
	if (t.type == T_DELEGATION)
		WRITE_ONCE(d->cursor->at, t.value);
	if (t.type == T_NAME)
		d->hops = fib_lookup(d->rx, t.value, t.len);
	return d->hops ? 1 : 0;
}

/* As in NFD, the first name in a forwarding hint that has a route stands in for the Interest's. */
STAGE u64 fib_lookup_hint(const struct rx *rx, const struct parsed *parsed, struct cursor *cursor)
{
	struct delegations d = { rx, cursor };

	if (!rx || !parsed || !cursor)
		return 0;
	tlv_enter(cursor, &(struct tlv){ .value = parsed->hint, .len = parsed->hint_len });
	bpf_loop(MAX_PACKET / 2, try_delegation, &d, 0);
	return d.hops;
}

/* Returns the best of the hops that is up, else one that is down, else 0. None leads back. */
INLINE u32 best_hop(u64 hops, const struct rx *rx)
{
	u32 down = 0;

	for (u32 i = 0; i < MAX_NEXT_HOPS && hops; i++, hops >>= 16) {
		if ((u16)hops == rx->face)
			continue;
		if (likely(is_up(face_at((u16)hops), rx->now)))
			return (u16)hops;
		down = (u16)hops;
	}
	return down;
}

STAGE int is_excluded(const struct rx *rx, const struct parsed *parsed)
{
	return rx && parsed && longest_prefix(&excluded, rx, parsed->name, parsed->name_len);
}
