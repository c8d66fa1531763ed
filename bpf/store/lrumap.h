/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The store as a BPF LRU map, from a name's hash to its entry.
 *
 * The kernel reuses an evicted element at once, and takes no notice of readers. But an element is
 * in the map only while it is whole. So if it is there after its version is read, and there with
 * the same version after it is copied, nobody wrote to it in between.
 *
 * The map does not tell of its evictions either, so an entry cannot own a tail as a slot does, and
 * each takes room for max_data. Nor is it an exact LRU: it runs about 90% full, and keeps entries
 * that were looked up in preference to those that were not.
 */
#pragma once

#include "sets.h"

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1); /* the loader sets this, and adds to the value */
	__uint(key_size, sizeof(u64));
	__uint(value_size, sizeof(struct entry));
} lrumap SEC(".maps");

INLINE struct entry *lrumap_find(u64 hash, struct found *found)
{
	struct entry *entry = bpf_map_lookup_elem(&lrumap, &hash);

	if (!entry)
		return NULL;
	found->version = READ_ONCE(entry->version);
	fence();
	if (bpf_map_lookup_elem(&lrumap, &hash) != entry)
		return NULL;
	fence();
	return entry;
}

INLINE bool lrumap_intact(u64 hash, const struct entry *entry, const struct found *found)
{
	fence();
	if (bpf_map_lookup_elem(&lrumap, &hash) != entry)
		return false;
	fence();
	return READ_ONCE(entry->version) == found->version;
}

/* The coin gates only newcomers: a stored name always gets the newer Data. */
INLINE bool lrumap_wants(struct admit *admit)
{
	u64 hash = admit->key.hash;

	return gated(admit,
		     config.gate == GATE_ALWAYS ||
			     cost_coin(weigh(cost_ewma(hash, admit->cost), admit->len, false))) ||
	       bpf_map_lookup_elem(&lrumap, &hash);
}

INLINE bool lrumap_write(struct admit *admit, struct entry *entry, u32 hook)
{
	u64 hash = admit->key.hash;

	entry->version = ++admit->writes << 16 | bpf_get_smp_processor_id() << 2 | hook;
	if (unlikely(bpf_map_update_elem(&lrumap, &hash, entry, BPF_NOEXIST)))
		return !bpf_map_update_elem(&lrumap, &hash, entry, BPF_EXIST);
	COUNT_FOR_NODE(lrumap_inserts);
	return true;
}
