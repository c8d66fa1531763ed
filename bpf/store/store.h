/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The content store. A reader finds an entry, copies it out, and then checks that it is intact. */
#pragma once

#include "../fib/fib.h"
#include "blocks.h"
#include "lrumap.h"
#include "slots.h"

/* A Data's name starts within this many bytes: two types and two lengths. */
#define NAME_OFFSET_MASK 15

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
		config.shards		   ? blocks_find(found->hash, found) :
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
	       config.shards		  ? blocks_intact(entry, found) :
					    slots_intact(entry, found);
}

/* Whether an entry's Data can be read from it in one piece. */
INLINE bool is_flat(const struct entry *entry, u32 len)
{
	return len <= config.inline_data && (!config.shards || len <= entry->flat);
}

/* Readies a copy of found for store_piece. */
INLINE void store_rewind(const struct entry *entry, const struct found *found, struct found *copy)
{
	copy->hash = found->hash;
	copy->version = found->version;
	copy->slot = found->slot;
	copy->way = found->way;
	copy->first = found->first;
	copy->at = sizeof(*entry) + (config.shards ? found->first * BLOCK : 0);
	copy->left = entry->flat;
}

/* Some bytes of a Data, which start at an offset in a map's value of some size. */
struct piece {
	u8 *value;
	u32 size, at, len;
};

/* Finds the Data's next bytes, up to so many, that lie together. */
INLINE struct piece store_piece(struct found *found, u32 len)
{
	const u32 head = sizeof(struct entry) + config.inline_data,
		  tail = sizeof(struct entry) + TAIL_START;

	if (config.rank == RANK_lrumap)
		return (struct piece){ bpf_map_lookup_elem(&lrumap, &(u64){ found->hash }), head,
				       found->at, len };
	if (config.shards) {
		if (!found->left) {
			found->at = next_block(found->hash, found->at / BLOCK - 1) * BLOCK;
			found->left = BLOCK;
		}
		return (struct piece){ blocks_of(found->hash), config.shard_size, found->at,
				       min(len, found->left) };
	}
	if (found->at + len <= head || found->at < tail)
		return (struct piece){ array_at(&slots, found->slot), head, found->at,
				       min(len, head - found->at) };
	return (struct piece){ array_at(&tails, found->slot), sizeof(struct tail), found->at - tail,
			       len };
}

INLINE void store_advance(struct found *found, u32 len)
{
	found->at += len;
	found->left -= len;
}

/* Whether a piece that has been copied was the entry's. */
INLINE bool piece_intact(const struct piece *piece, const struct found *found)
{
	const struct entry *entry = config.rank == RANK_lrumap ? (void *)piece->value :
				    config.shards ? entry_at(piece->value, found->first) :
						    array_at(&slots, found->slot);

	return entry && store_intact(entry, found);
}

INLINE bool store_claim_probe(struct entry *entry, const struct found *found)
{
	return config.shards ? blocks_claim_probe(entry, found) : claim_probe(entry, found->hash);
}

/* Counts a hit. The LRU map did so as it was searched, so there no coin can stop it. */
INLINE enum request store_touch(const struct found *found)
{
	if (!found->set)
		return EFFECTIVE;
	return WITH_RANK(touch, clocks_for(found->set, set_index(found->hash)),
			 way_at(found->set, found->way));
}

INLINE void describe(struct entry *entry, const struct admit *admit, const struct rx *rx,
		     struct parsed *parsed)
{
	u32 sum = config.has_udp ? body_sum(rx, parsed) : 0;

	entry->fresh_until = admit->fresh_until;
	entry->cost = admit->cost;
	entry->len = parsed->body_len;
	entry->sum = sum;
	entry->name_len = admit->key.len;
	entry->name = parsed->name - parsed->body;
	entry->by_prefix =
		round_of(admit->key.hash) << ROUND_SHIFT | (admit->key.len != parsed->name_len);
	entry->forwarder = admit->forwarder;
	copy_words(&entry->parts, &parsed->parts, 16); /* with flat, which is for blocks to set */
}

STAGE int write_entry(struct admit *admit, struct rx *rx, struct parsed *parsed)
{
	struct entry *entry;
	bool written;

	if (!admit || !parsed || !rx || !(rx = rx_in_map(rx)))
		return false;
	/* The entry takes shape in place, over link headers that are put back afterwards. */
	entry = (void *)byte_at(&rx->frame, parsed->body) - sizeof(*entry);
	copy_words(admit->spare, entry, sizeof(*entry));
	describe(entry, admit, rx, parsed);
	written = config.rank == RANK_lrumap ? lrumap_write(admit, entry, rx->hook) :
		  config.shards		     ? blocks_write(admit, rx, parsed->body, entry) :
					       slots_write(NULL, admit, rx, parsed->body, entry);
	copy_words(entry, admit->spare, sizeof(*entry));
	return written;
}

/* Writes the Data where the policy has made room for it. */
INLINE bool store_write(struct admit *admit, struct rx *rx, struct parsed *parsed)
{
	return !rx->rest && (!config.shards || blocks_reserve(admit)) &&
	       write_entry(admit, rx, parsed);
}

/* The same for a Data that the copy may lack. If it can, it goes straight from the frame to its
 * slot. */
STAGE int store_write_from_xdp(struct xdp_md *xdp, struct admit *admit, struct rx *rx,
			       struct parsed *parsed)
{
	STOP_BEFORE(STAGE_STORE, true);
	__builtin_assume(xdp);
	if (!admit || !rx || !parsed)
		return false;
	if (!rx->rest || config.has_udp || config.rank == RANK_lrumap || config.shards ||
	    parsed->body_len > SLOT_DATA)
		return rx_complete(xdp, HOOK_XDP, rx) && store_write(admit, rx, parsed);
	describe((void *)admit->spare, admit, rx, parsed);
	return slots_write(xdp, admit, rx, parsed->body, (void *)admit->spare);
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
	admit->request = UNGATED;
	if (!config.capacity || parsed->flags & NO_CACHE || parsed->body_len > config.max_data ||
	    parsed->name_len > MAX_NAME || (config.excludes && is_excluded(rx, parsed)))
		return false;
	admit->len = parsed->body_len;
	if (config.shards && (blocks_for(admit->len) > config.shard_blocks ||
			      bytes_held(admit->len) > config.shard_room))
		return false;
	if (config.rank == RANK_lrumap)
		return lrumap_wants(admit);
	if (config.rank == RANK_plan)
		return gated(admit, planned_slot(admit->key.hash) != NO_SLOT);
	return config.rank == RANK_own ? own_choose(admit) : set_choose(admit);
}
