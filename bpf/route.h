/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Routes. Components carry their lengths, so the longest prefix in bytes is that in components. */
#pragma once

#include "name.h"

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

INLINE u32 *longest_prefix(struct packet *p, void *trie)
{
	const struct name *name = name_of(p);
	u32 len = min(p->is.name_len, MAX_PREFIX);

	p->route.bits = 8 * len;
	for (u32 i = 0; i < MAX_PREFIX && i < opaque(len); i += 32)
		copy_words(p->route.name + i, name->bytes + i, 32);
	p = in_map(p);
	return p ? bpf_map_lookup_elem(trie, &p->route) : NULL;
}

/* Returns the face to forward by, or 0. An Interest never goes back the way it came. */
STAGE u32 route_lookup(struct packet *p)
{
	u32 *face = p ? longest_prefix(p, &routes) : NULL;

	return face && *face != p->is.face ? *face : 0;
}

STAGE int is_excluded(struct packet *p)
{
	return p && longest_prefix(p, &excluded);
}
