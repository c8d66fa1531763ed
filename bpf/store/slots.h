/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The store as an array of slots, which sets or a plan assign to names.
 *
 * Each slot's version is a seqlock: odd while a CPU writes there. Readers write nothing to a
 * slot, and a writer that finds one busy gives up, so no CPU ever waits. What a set says of a slot
 * is only a hint; the name in the slot decides.
 */
#pragma once

#include "own.h"

/* What a frame can carry with a ULC, in whole cache lines with the entry. */
#define SLOT_DATA 1488
#define NO_SLOT	  0xffffffff

/* The loader sizes both, and adds to a slot's value. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct entry));
} slots SEC(".maps");

/* From a name's hash to its slot, for a plan. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, u64);
	__type(value, u32);
} plan SEC(".maps");

/*
 * The rest of a large Data, by slot. It is allocated on demand, in 8 KB with the map's own header,
 * and the slot's lock covers it. It starts within the slot's bytes, so that a fragment of the usual
 * size lies whole in one of the two.
 */
#define TAIL_START 704
struct tail {
	u8 bytes[MAX_PACKET - TAIL_START];
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1); /* set by the loader */
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct tail));
} tails SEC(".maps");

/* Gives a slot the tail that the Data in hand needs, if any. On failure nothing has changed. */
STAGE int write_tail(const struct rx *rx, u32 body, u32 body_len, u32 slot)
{
	struct bpf_dynptr to;
	struct tail *tail;
	u64 len;

	if (!rx || !(rx = rx_in_map(rx)))
		return false;
	len = opaque(body_len - TAIL_START - 1);
	if (body_len <= SLOT_DATA || len >= sizeof(*tail))
		return !bpf_map_delete_elem(&tails, &slot);
	tail = bpf_map_lookup_elem(&tails, &slot);
	if (!tail)
		return !bpf_map_update_elem(&tails, &slot, byte_at(&rx->frame, body + TAIL_START),
					    BPF_ANY);
	bpf_dynptr_from_mem(tail, sizeof(*tail), 0, &to);
	return !bpf_dynptr_write(&to, 0, byte_at(&rx->frame, body + TAIL_START), len + 1, 0);
}

INLINE u32 planned_slot(u64 hash)
{
	u32 *slot = bpf_map_lookup_elem(&plan, &hash);

	return slot ? *slot : NO_SLOT;
}

INLINE struct entry *slots_find(u64 hash, struct found *found)
{
	struct entry *slot;

	if (config.rank == RANK_plan)
		found->slot = planned_slot(hash);
	else if (set_find(hash, found))
		found->slot = slot_of(set_index(hash), found->way);
	else
		return NULL;
	slot = array_at(&slots, found->slot);
	if (!slot)
		return NULL;
	found->version = READ_ONCE(slot->version);
	fence();
	return found->version & 1 ? NULL : slot;
}

INLINE bool slots_intact(const struct entry *slot, const struct found *found)
{
	fence();
	return READ_ONCE(slot->version) == found->version;
}

/* BPF has no memcpy between maps but a dynptr's. */
INLINE bool fill_slot(struct xdp_md *xdp, const struct rx *rx, struct entry *slot,
		      const struct entry *entry, u32 body, u64 len)
{
	const u32 skip = sizeof(entry->version);
	struct bpf_dynptr to;

	if (xdp) {
		copy_words((void *)slot + skip, (void *)entry + skip, sizeof(*slot) - skip);
		return !bpf_xdp_load_bytes(xdp, body + rx->rest - SHORT_COPY, slot->data, len);
	}
	bpf_dynptr_from_mem(slot, sizeof(*slot) + len, 0, &to);
	return !bpf_dynptr_write(&to, skip, (void *)entry + skip, sizeof(*slot) - skip + len, 0);
}

/* The Data follows the entry; or, given xdp, it is still in the frame and needs no tail. */
INLINE bool slots_write(struct xdp_md *xdp, struct admit *admit, const struct rx *rx, u32 body,
			const struct entry *entry)
{
	u32 index;
	struct entry *slot;
	u64 version, len;
	bool written;

	if (config.rank == RANK_plan)
		index = planned_slot(admit->key.hash);
	else
		index = slot_of(set_index(admit->key.hash), admit->way);
	slot = array_at(&slots, index);
	len = opaque(min(entry->len, config.inline_data) - 1);
	if (!slot || len >= config.inline_data)
		return false;
	victim_prefetch(admit);
	version = READ_ONCE(slot->version) & ~1ULL;
	if (__sync_val_compare_and_swap(&slot->version, version, version + 1) != version)
		return false;
	written =
		max(slot->len, entry->len) <= SLOT_DATA || write_tail(rx, body, entry->len, index);
	if (written) {
		if (config.rank != RANK_plan)
			install(admit);
		written = fill_slot(xdp, rx, slot, entry, body, len + 1);
		if (unlikely(!written))
			slot->name_len = 0;
	}
	fence();
	WRITE_ONCE(slot->version, version + 2);
	return written;
}
