/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The content store. A reader finds an entry, copies it out, and then checks that it is intact. */
#pragma once

#include "../fib/fib.h"
#include "lrumap.h"
#include "slots.h"

/* A Data's name starts within this many bytes: two types and two lengths. */
#define NAME_OFFSET_MASK 15

/* Where Data is copied to when it cannot leave straight from its entry. Only TC ingress does so. */
struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct frame));
} copies SEC(".maps");

/* Data under a prefix has a hash of its own, so as not to displace Data with that very name. */
INLINE u64 hash_as_prefix(u64 hash)
{
	return config.rank == RANK_plan ? hash : hash ^ AS_PREFIX;
}

/* Each forwarder's Data has hashes of its own too. For the first, they are the plain ones. */
INLINE u64 hash_for_forwarder(u64 hash, u32 forwarder)
{
	return config.front && config.rank != RANK_plan ? hash ^ forwarder * GOLDEN : hash;
}

INLINE struct entry *find_under(const struct rx *rx, const struct parsed *parsed,
				struct found *found)
{
	u32 forwarder = config.front ? face_at(rx->face)->forwarder : 0;
	struct entry *entry;

	if (!config.capacity)
		return NULL;
	found->hash = hash_for_forwarder(found->hash, forwarder);
	entry = config.rank == RANK_lrumap ? lrumap_find(found->hash, found) :
					     slots_find(found->hash, found);
	if (unlikely(!entry || entry->name_len != parsed->name_len ||
		     entry->forwarder != forwarder))
		return NULL;
	if (unlikely(entry->by_prefix & 1) && !(parsed->flags & CAN_BE_PREFIX))
		return NULL;
	if (parsed->flags & MUST_BE_FRESH && entry->fresh_until <= rx->now)
		return NULL;
	if (rx->udp && !entry->sum)
		return NULL;
	return same_name((void *)entry->data + masked(entry->name, NAME_OFFSET_MASK),
			 name_of(rx, parsed), parsed->name_len) ?
		       entry :
		       NULL;
}

/* Returns the entry that answers the Interest. */
INLINE struct entry *store_find(const struct rx *rx, const struct parsed *parsed,
				struct found *found)
{
	struct entry *entry;

	found->hash = parsed->hash;
	entry = find_under(rx, parsed, found);
	if (likely(entry || !(parsed->flags & CAN_BE_PREFIX)))
		return entry;
	found->hash = hash_as_prefix(parsed->hash);
	return find_under(rx, parsed, found);
}

INLINE bool store_intact(const struct entry *entry, const struct found *found)
{
	return config.rank == RANK_lrumap ? lrumap_intact(found->hash, entry, found) :
					    slots_intact(entry, found);
}

/* Returns a copy of an entry's Data, or NULL if it did not come out whole. */
INLINE struct frame *store_copy(struct entry *entry, const struct found *found, u32 len)
{
	struct frame *copy = array_at(&copies, 0);
	u64 head = opaque(min(len, config.inline_data));
	struct bpf_dynptr from;

	if (!copy || head > MAX_PACKET)
		return NULL;
	bpf_dynptr_from_mem(entry->data, config.inline_data, 0, &from);
	bpf_dynptr_read(copy->bytes, head, &from, 0, 0);
	if (len > head && !read_tail(copy, found->slot, len - head))
		return NULL;
	return store_intact(entry, found) ? copy : NULL;
}

/* Counts a hit. The LRU map did so as it was searched. */
INLINE void store_touch(const struct found *found)
{
	if (found->set)
		WITH_RANK(touch, found->set, way_at(found->set, found->way));
}

INLINE struct entry entry_for(const struct admit *admit, const struct rx *rx, struct parsed *parsed)
{
	return (struct entry){
		.fresh_until = admit->fresh_until,
		.cost = admit->cost,
		.len = parsed->body_len,
		.sum = config.has_udp ? body_sum(rx, parsed) : 0,
		.name_len = admit->key.len,
		.name = parsed->name - parsed->body,
		.by_prefix = round_of(admit->key.hash) << ROUND_SHIFT |
			     (admit->key.len != parsed->name_len),
		.forwarder = admit->forwarder,
	};
}

/* Writes the Data where the policy has made room for it. */
STAGE int store_write(struct admit *admit, struct rx *rx, struct parsed *parsed)
{
	u64 headers[sizeof(struct entry) / 8];
	struct entry *entry;
	bool written;

	if (!admit || !parsed || !rx || !(rx = rx_in_map(rx)) || rx->rest)
		return false;
	/* The entry takes shape in place, over link headers that are put back afterwards. */
	entry = (void *)byte_at(&rx->frame, parsed->body) - sizeof(*entry);
	copy_words(headers, entry, sizeof(headers));
	*entry = entry_for(admit, rx, parsed);
	written = config.rank == RANK_lrumap ? lrumap_write(admit, entry, rx->hook) :
					       slots_write(NULL, admit, rx, parsed->body, entry);
	copy_words(entry, headers, sizeof(headers));
	return written;
}

/* The same for a Data that the copy may lack. If it can, it goes straight from the frame to its
 * slot. */
STAGE int store_write_from_xdp(struct xdp_md *xdp, struct admit *admit, struct rx *rx,
			       struct parsed *parsed)
{
	struct entry entry;

	__builtin_assume(xdp);
	if (!admit || !rx || !parsed)
		return false;
	if (!rx->rest || config.has_udp || config.rank == RANK_lrumap ||
	    parsed->body_len > SLOT_DATA)
		return rx_complete(xdp, HOOK_XDP, rx) && store_write(admit, rx, parsed);
	entry = entry_for(admit, rx, parsed);
	return slots_write(xdp, admit, rx, parsed->body, &entry);
}

/* Starts to fetch what store_wants will read. */
INLINE void store_prefetch(const struct admit *admit, u64 hash)
{
	if (config.sets)
		set_prefetch(admit, hash);
}

/* Offers the Data to the store, under the key and the cost in admit. store_write is to follow. */
INLINE bool store_wants(struct admit *admit, const struct rx *rx, const struct parsed *parsed)
{
	if (!config.capacity || parsed->flags & NO_CACHE || parsed->body_len > config.max_data ||
	    (config.excludes && is_excluded(rx, parsed)))
		return false;
	if (config.rank == RANK_lrumap)
		return lrumap_wants(admit);
	return config.rank == RANK_plan || set_choose(admit);
}
