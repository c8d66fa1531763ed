/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The store as a BPF LRU map, from a name's hash to its entry.
 *
 * The kernel reuses an evicted element at once, and takes no notice of readers. But an element is
 * in the map only while it is whole. So if it is there after its stamp is read, and there with the
 * same stamp after it is copied, nobody wrote to it in between.
 */
#pragma once

#include "cost.h"

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1); /* the loader sets this, and adds to the value */
	__uint(key_size, sizeof(u64));
	__uint(value_size, sizeof(struct entry));
} lrumap SEC(".maps");

INLINE struct entry *lrumap_find(struct packet *p, struct found *found)
{
	struct entry *entry = bpf_map_lookup_elem(&lrumap, &p->hash);

	if (!entry)
		return NULL;
	found->stamp = READ_ONCE(entry->stamp);
	fence();
	if (bpf_map_lookup_elem(&lrumap, &p->hash) != entry)
		return NULL;
	fence();
	return entry;
}

INLINE bool lrumap_intact(struct packet *p, const struct entry *entry, const struct found *found)
{
	fence();
	if (bpf_map_lookup_elem(&lrumap, &p->hash) != entry)
		return false;
	fence();
	return READ_ONCE(entry->stamp) == found->stamp;
}

/* The coin gates only newcomers: a stored name always gets the newer Data. */
INLINE bool lrumap_admit(struct packet *p, struct entry *entry)
{
	if (config.gate == GATE_COIN && !cost_coin(cost_mean(p->key.hash, p->cost)) &&
	    !bpf_map_lookup_elem(&lrumap, &p->key.hash))
		return false;
	entry->stamp = ++p->stamps << 16 | bpf_get_smp_processor_id() << 2 | p->hook;
	return !bpf_map_update_elem(&lrumap, &p->key.hash, entry, BPF_ANY);
}
