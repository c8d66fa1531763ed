/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Routes. Components carry their lengths, so the longest prefix in bytes is that in components. */
#pragma once

#include "../rx/parsed.h"

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct route_key);
	__type(value, u32);
} routes SEC(".maps");

/* Prefixes that are never stored. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct route_key);
	__type(value, u32);
} excluded SEC(".maps");

/* A key is too large for the stack. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, HOOK_EGRESS + 1);
	__type(key, u32);
	__type(value, struct route_key);
} route_keys SEC(".maps");

INLINE u32 *longest_prefix(void *trie, const struct rx *rx, const struct parsed *parsed)
{
	struct route_key *key = array_at(&route_keys, rx->hook);
	const struct name *name = name_of(rx, parsed);
	u32 len = min(parsed->name_len, MAX_PREFIX);

	if (!key)
		return NULL;
	key->bits = 8 * len;
	for (u32 i = 0; i < MAX_PREFIX && i < opaque(len); i += 32)
		copy_words(key->name + i, name->bytes + i, 32);
	return bpf_map_lookup_elem(trie, key);
}

/* Returns the face to forward by, or 0. An Interest never goes back the way it came. */
STAGE u32 route_lookup(const struct rx *rx, const struct parsed *parsed)
{
	u32 *face = rx && parsed ? longest_prefix(&routes, rx, parsed) : NULL;

	return face && *face != rx->face ? *face : 0;
}

STAGE int is_excluded(const struct rx *rx, const struct parsed *parsed)
{
	return rx && parsed && longest_prefix(&excluded, rx, parsed);
}
