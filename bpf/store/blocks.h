/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The store in bytes. A shard is some sets and the blocks that they share, and an entry is a chain
 * of blocks. Any block serves any size, so memory follows the traffic and none is lost to gaps.
 *
 * A shard's value holds, in this order:
 *
 *   config.shard_blocks blocks   an entry's bytes run on from one block of its chain to the next
 *   struct shard
 *   a u16 link for each block    the next is this + 1 + link, so zeros are a free list in order
 *   a u16 for each way           its first block + 1, or 0; a process erases it by setting ERASED
 *
 * A writer holds the shard's lock. A way leads to an entry only while that is whole.
 * So if it leads there after the entry's version is read, and there with the same version after it
 * is copied, nobody wrote to its blocks in between.
 */
#pragma once

#include "own.h"

#define ERASED	    0x8000 /* its blocks are freed when its way is evicted */
#define SAMPLE	    16	   /* residents, of which the least is a victim */
#define MAX_VICTIMS 1024   /* of one newcomer; only an experiment's tiny objects need over 16 */
#define MAX_CHAIN   ((sizeof(struct entry) + MAX_PACKET + BLOCK - 1) / BLOCK)

struct shard {
	u32 lock;
	u32 free;		    /* the first such block */
	u32 entries, blocks, bytes; /* in use; the last as bytes_held counts */
	u32 hand;		    /* the set at which the next search starts */
	u64 writes;
} *const exported_shard __attribute__((unused));

/* The loader sizes it, and sets its value's size to config.shard_size. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(u32));
	__uint(value_size, sizeof(struct shard));
} shards SEC(".maps");

INLINE u8 *blocks_of(u64 hash)
{
	return config.shards ? array_at(&shards, hash_scale(hash, config.shards)) : NULL;
}

INLINE struct shard *shard_in(u8 *blocks)
{
	return (void *)blocks + config.shard_blocks * BLOCK;
}

/* A reader may meet any number. It then reads the wrong bytes, and finds that out. */
INLINE struct entry *entry_at(u8 *blocks, u32 block)
{
	return (void *)blocks + below(block, config.shard_blocks) * BLOCK;
}

INLINE u16 *link_of(u8 *blocks, u32 block)
{
	return (u16 *)(shard_in(blocks) + 1) + below(block, config.shard_blocks);
}

STAGE u32 next_block(u64 hash, u32 block)
{
	u8 *blocks = blocks_of(hash);

	return blocks ? (u16)(block + 1 + *link_of(blocks, block)) : 0;
}

/* A way's place in that last table. */
INLINE u32 slot_in_shard(u32 index, u32 way)
{
	return index % config.shard_sets * WAYS + way;
}

INLINE u16 *first_of(u8 *blocks, u32 slot)
{
	return (u16 *)(shard_in(blocks) + 1) + config.shard_blocks +
	       below(slot, config.shard_sets * WAYS);
}

INLINE struct entry *blocks_find(u64 hash, struct found *found)
{
	u8 *blocks = blocks_of(hash);
	struct entry *entry;
	u16 *first;

	if (!blocks || !set_find(hash, found))
		return NULL;
	found->slot = slot_in_shard(set_index(hash), found->way);
	first = first_of(blocks, found->slot);
	found->first = READ_ONCE(*first) - 1;
	if (found->first >= config.shard_blocks)
		return NULL;
	fence();
	entry = entry_at(blocks, found->first);
	found->version = READ_ONCE(entry->version);
	fence();
	if (READ_ONCE(*first) != found->first + 1)
		return NULL;
	fence();
	return entry;
}

INLINE bool blocks_intact(const struct entry *entry, const struct found *found)
{
	u8 *blocks = blocks_of(found->hash);

	fence();
	if (!blocks || READ_ONCE(*first_of(blocks, found->slot)) != found->first + 1)
		return false;
	fence();
	return READ_ONCE(entry->version) == found->version;
}

/* Frees the blocks that a way leads to, if any. */
STAGE int free_chain(u64 hash, u32 slot)
{
	u8 *blocks = blocks_of(hash);
	struct shard *shard;
	u32 first, last, len;

	if (!blocks || !(first = *first_of(blocks, slot) & ~ERASED))
		return 0;
	WRITE_ONCE(*first_of(blocks, slot), 0);
	fence();
	last = --first;
	len = entry_at(blocks, first)->len;
	for (u32 i = 1; i < MAX_CHAIN && i < opaque(blocks_for(len)); i++)
		last = next_block(hash, last);
	shard = shard_in(blocks);
	*link_of(blocks, last) = shard->free - last - 1;
	shard->free = first;
	shard->entries--;
	shard->blocks -= blocks_for(len);
	shard->bytes -= bytes_held(len);
	return 0;
}

STAGE int vacate(struct admit *admit, u32 index, u32 way)
{
	struct set *set = array_at(&sets, index);

	if (!admit || !set)
		return 0;
	set_evict(admit, set, index, way);
	set->tags[masked(way, WAYS - 1)] = 0;
	return free_chain(admit->key.hash, slot_in_shard(index, way));
}

/* Whether the newcomer may evict admit->victim. One that may not leaves a ghost. */
INLINE int outbids(const struct rank *rank, struct admit *admit, struct set *set, u32 index)
{
	struct set *clocks = clocks_for(set, index);

	if (!rank->bid || admit->stored ||
	    rank->bid(clocks, &admit->newcomer) >=
		    raise_bar(rank, clocks, way_at(set, admit->victim)))
		return true;
	if (rank->demand)
		put_ghost(set_index(admit->key.hash), set_tag(admit->key.hash),
			  &admit->newcomer.history);
	return false;
}

/* Seeks a victim from the hand on, and says whether the newcomer may evict it. */
STAGE int claim_victim(struct admit *admit, struct shard *shard)
{
	u32 first = admit ? hash_scale(admit->key.hash, config.shards) * config.shard_sets : 0;
	struct set *set;

	if (!admit || !shard)
		return false;
	admit->least = ~0ULL;
	admit->seen = 0;
	for (u32 i = 0; i < config.shard_sets && READ_ONCE(admit->seen) < SAMPLE; i++) {
		if (config.rank == RANK_own)
			own_search(admit, first + READ_ONCE(shard->hand));
		else
			search_set(admit, first + READ_ONCE(shard->hand));
		shard->hand = (READ_ONCE(shard->hand) + 1) % config.shard_sets;
	}
	set = array_at(&sets, admit->victim / WAYS);
	if (config.rank == RANK_own)
		return set && admit->seen && own_evicts(admit, set, admit->victim / WAYS);
	return set && admit->seen && WITH_RANK(outbids, admit, set, admit->victim / WAYS);
}

INLINE bool has_room(const struct shard *shard, u32 len)
{
	return READ_ONCE(shard->blocks) + blocks_for(len) <= config.shard_blocks &&
	       READ_ONCE(shard->bytes) + bytes_held(len) <= config.shard_room;
}

/*
 * Locks the shard, and evicts until the newcomer fits. Each victim is the least of the next SAMPLE
 * or more residents at the shard's hand, and under a rank with bids the newcomer must outbid every
 * victim. If it loses to one, it fails, and the room that it has made is left for the next Data.
 */
STAGE int blocks_reserve(struct admit *admit)
{
	u8 *blocks = admit ? blocks_of(admit->key.hash) : NULL;
	struct set *set = admit ? array_at(&sets, set_index(admit->key.hash)) : NULL;
	struct shard *shard;
	u32 way;

	if (!admit || !blocks || !set)
		return false;
	shard = shard_in(blocks);
	if (!lock(&shard->lock))
		return false;
	/* Another CPU may have stored the name since its way was chosen. */
	way = way_with_check(set, set_tag(admit->key.hash), set_check(admit->key.hash));
	admit->way = way < WAYS ? way : admit->way;
	vacate(admit, set_index(admit->key.hash), admit->way);
	for (u32 i = 0; i < (config.own_bytes ? MAX_VICTIMS : MAX_CHAIN + 1); i++) {
		if (has_room(shard, admit->len))
			return true;
		if (!claim_victim(admit, shard))
			break;
		vacate(admit, admit->victim / WAYS, admit->victim % WAYS);
	}
	unlock(&shard->lock);
	return false;
}

/* Copies the entry that ends before the body in hand to the first free blocks, and takes them. */
STAGE int fill_chain(const struct admit *admit, const struct rx *rx, u32 body)
{
	u8 *blocks = admit ? blocks_of(admit->key.hash) : NULL;
	struct bpf_dynptr to;
	struct shard *shard;

	if (!admit || !blocks || !rx || !(rx = rx_in_map(rx)))
		return 0;
	shard = shard_in(blocks);
	bpf_dynptr_from_mem(blocks, config.shard_blocks * BLOCK, 0, &to);
	for (u32 i = 0; i < MAX_CHAIN && i < opaque(blocks_for(admit->len)); i++) {
		bpf_dynptr_write(&to, shard->free * BLOCK,
				 byte_at(&rx->frame, body) - sizeof(struct entry) + i * BLOCK,
				 BLOCK, 0);
		shard->free = next_block(admit->key.hash, shard->free);
	}
	return 0;
}

/*
 * How many blocks lie in a row at the start of a chain; a hit copies those in one piece. A freed
 * chain is reused whole, so chains scatter only where sizes are mixed.
 */
STAGE u32 blocks_in_a_row(u64 hash, u32 first, u32 most)
{
	u8 *blocks = blocks_of(hash);
	u32 count = 1;

	while (blocks && count < MAX_CHAIN && count < opaque(most) &&
	       !*link_of(blocks, first + count - 1))
		count++;
	return count;
}

/* Follows blocks_reserve, and unlocks. The entry lies before the body. */
INLINE bool blocks_write(struct admit *admit, const struct rx *rx, u32 body, struct entry *entry)
{
	u32 index = set_index(admit->key.hash), first;
	struct set *clocks = array_at(&sets, index - index % config.shard_sets);
	u8 *blocks = blocks_of(admit->key.hash);
	struct shard *shard;

	if (!blocks || !clocks)
		return false;
	shard = shard_in(blocks);
	first = shard->free;
	/* With the key in it, no content that comes to lie here can pass for this entry. */
	entry->version = ++shard->writes ^ config.hash_key[0];
	entry->flat = blocks_in_a_row(admit->key.hash, first, blocks_for(admit->len)) * BLOCK -
		      sizeof(*entry);
	fill_chain(admit, rx, body);
	shard->blocks += blocks_for(admit->len);
	shard->bytes += bytes_held(admit->len);
	clocks->stride = ++shard->entries / WAYS;
	install(admit);
	fence();
	WRITE_ONCE(*first_of(blocks, slot_in_shard(index, admit->way)), first + 1);
	unlock(&shard->lock);
	return true;
}

/* An entry's block may come to hold another's content, so a reader writes to it under the lock. */
INLINE bool blocks_claim_probe(struct entry *entry, const struct found *found)
{
	u8 *blocks = blocks_of(found->hash);
	bool claimed;

	if (!blocks || !try_lock(&shard_in(blocks)->lock))
		return false;
	claimed = blocks_intact(entry, found) && claim_probe(entry, found->hash);
	unlock(&shard_in(blocks)->lock);
	return claimed;
}
