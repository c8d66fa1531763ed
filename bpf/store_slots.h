/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The store as an array of slots, which sets or a plan assign to names.
 *
 * Each slot's stamp is a sequence lock: odd while a CPU writes there. Readers write nothing to a
 * slot, and a writer that finds one busy gives up, so no CPU ever waits. What a set says of a slot
 * is only a hint; the name in the slot decides.
 */
#pragma once

#include "set.h"

/* The loader sizes both, and adds to a slot's value. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct entry));
} slots SEC(".maps");

/* From a name's hash to its slot, for RANK_PLAN. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, u64);
	__type(value, u32);
} plan SEC(".maps");

INLINE struct entry *planned_slot(u64 *hash)
{
	u32 *slot = bpf_map_lookup_elem(&plan, hash);

	return slot ? array_at(&slots, *slot) : NULL;
}

INLINE struct entry *tagged_slot(struct packet *p, struct found *found)
{
	u32 index = set_index(p->hash);

	found->set = array_at(&sets, index);
	if (!found->set)
		return NULL;
	found->way = way_with(found->set, set_tag(p->hash));
	return found->way < WAYS ? array_at(&slots, slot_of(index, found->way)) : NULL;
}

INLINE struct entry *slots_find(struct packet *p, struct found *found)
{
	struct entry *slot =
		config.rank == RANK_PLAN ? planned_slot(&p->hash) : tagged_slot(p, found);

	if (!slot)
		return NULL;
	found->stamp = READ_ONCE(slot->stamp);
	fence();
	return found->stamp & 1 ? NULL : slot;
}

INLINE bool slots_intact(const struct entry *slot, const struct found *found)
{
	fence();
	return READ_ONCE(slot->stamp) == found->stamp;
}

INLINE bool slots_admit(struct packet *p, const struct entry *entry)
{
	const u32 skip = sizeof(entry->stamp);
	struct entry *slot = NULL;
	struct bpf_dynptr to;
	u64 stamp, len;

	if (config.rank == RANK_PLAN)
		slot = planned_slot(&p->key.hash);
	else if (set_choose(p))
		slot = array_at(&slots, slot_of(set_index(p->key.hash), p->way));
	len = opaque(p->is.body_len);
	if (!slot || len > config.max_data)
		return false;
	stamp = READ_ONCE(slot->stamp) & ~1ULL;
	if (__sync_val_compare_and_swap(&slot->stamp, stamp, stamp + 1) != stamp)
		return false;
	if (config.rank != RANK_PLAN)
		set_install(p);
	/* BPF has no memcpy between maps but this. */
	bpf_dynptr_from_mem(slot, sizeof(*slot) + len, 0, &to);
	bpf_dynptr_write(&to, skip, (void *)entry + skip, sizeof(*slot) - skip + len, 0);
	fence();
	WRITE_ONCE(slot->stamp, stamp + 2);
	return true;
}
