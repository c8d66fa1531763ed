/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Sets: which way holds a name, and which way a newcomer gets. */
#pragma once

#include "cost.h"
#include "rank.h"

/* Histories of contents that are not stored: 64 for each way. */
#define GHOST_ROWS 128
#define GHOST_WAYS 8

struct ghost_row {
	struct history ghosts[GHOST_WAYS];
};

/* The loader sizes both. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE); /* starts the values on a page, so on cache lines */
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct set);
} sets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct ghost_row);
} ghost_rows SEC(".maps");

INLINE u32 set_index(u64 hash)
{
	return (hash >> 32) * config.sets >> 32;
}

INLINE u16 set_tag(u64 hash)
{
	return (u16)hash ?: 1;
}

INLINE u16 set_check(u64 hash)
{
	return hash >> 16;
}

/* The capacity is shared out exactly: the first sets have a way more than the others. */
INLINE u32 ways_in(u32 index)
{
	return config.ways + (index < config.wider_sets);
}

INLINE u32 slot_of(u32 index, u32 way)
{
	return index * config.ways + min(index, config.wider_sets) + way;
}

INLINE struct way *way_at(struct set *set, u32 way)
{
	return &set->ways[masked(way, WAYS - 1)];
}

/*
 * Returns the way with a tag, or WAYS. It tests four tags to a word, since a loop would end in a
 * mispredicted branch. Borrows can flag a lane above a true match, so the lowest flag is the one.
 */
INLINE u32 way_with(const struct set *set, u16 tag)
{
	const u64 lanes = 0x0001000100010001;
	u64 flags = 0, word;

#pragma unroll
	for (u32 i = 0; i < WAYS / 4; i++) {
		u64 differ = WORD(u64, set->tags + 4 * i) ^ tag * lanes;

		flags |= ((differ - lanes) & ~differ & lanes << 15) >> (15 - i);
	}
	if (!flags)
		return WAYS;
	flags &= -flags; /* bit 16 * lane + word */
	word = flags * lanes >> 48;
	word = (word >> 1) - (word >> 3);
	return 4 * word + ((flags >> word) * 0x0000000100020003 >> 48);
}

/* Counts a hit. */
INLINE void set_touch(struct set *set, struct way *way)
{
	if (config.gate == GATE_ALWAYS || cost_coin(way->mean))
		note_request(set, &way->history);
}

INLINE struct ghost_row *ghost_row(u32 index, u16 tag)
{
	return array_at(&ghost_rows, index * GHOST_ROWS + tag % GHOST_ROWS);
}

/* Returns the place in its row of a content's history, which takes the least one's if it is new. */
STAGE u32 ghost_place(struct packet *p, u32 index, u32 tag, u32 check)
{
	struct ghost_row *row = ghost_row(index, tag);
	struct set *set = array_at(&sets, index);
	struct weights weights;
	u64 least = ~0ULL;

	if (!p || !row || !set)
		return 0;
#pragma unroll
	for (u32 i = 0; i < GHOST_WAYS; i++)
		if (row->ghosts[i].check == check && row->ghosts[i].count)
			return i;
	weights = weights_of(set);
	for (u32 i = 0; i < GHOST_WAYS && least; i++) {
		u64 value = row->ghosts[i].count ? demand(set, &row->ghosts[i], weights) : 0;

		if (value < least) {
			least = value;
			WRITE_ONCE(p->least, i);
		}
	}
	row->ghosts[masked(READ_ONCE(p->least), GHOST_WAYS - 1)] =
		(struct history){ .check = check };
	return p->least;
}

INLINE struct history *ghost_of(struct packet *p, u32 index, u16 tag, u16 check)
{
	struct ghost_row *row = ghost_row(index, tag);

	return row ? &row->ghosts[masked(ghost_place(p, index, tag, check), GHOST_WAYS - 1)] : NULL;
}

/* Leaves a free way in p->way, or else the one worth least. */
STAGE int find_victim(struct packet *p, u32 index)
{
	struct set *set = array_at(&sets, index);
	u32 ways = opaque(ways_in(index));
	struct weights weights;
	u64 least = ~0ULL;

	if (!p || !set)
		return 0;
	weights = weights_of(set);
	WRITE_ONCE(p->moved, false);
	for (u32 i = 0; i < WAYS && i < ways; i++) {
		u64 value;

		if (!set->tags[i]) {
			WRITE_ONCE(p->way, i);
			break;
		}
		if (unlikely(fell_silent(set, &set->ways[i].history)))
			WRITE_ONCE(p->moved, true);
		value = worth(set, &set->ways[i], weights);
		if (value < least) {
			least = value;
			WRITE_ONCE(p->way, i);
		}
	}
	/* Demand has moved, so the other counts are in doubt too. */
	if (READ_ONCE(p->moved) && set->span > MIN_SPAN)
		forget(set);
	return 0;
}

/* Whether a newcomer gets p->way. For RANK_UTILITY this fills in its w̄. */
INLINE bool wins(struct packet *p, struct set *set, struct way *newcomer)
{
	struct weights weights = weights_of(set);
	bool vacant = !set->tags[masked(p->way, WAYS - 1)];
	u64 bar = worth(set, way_at(set, p->way), weights), most;

	if (config.rank == RANK_UTILITY) {
		/* Most newcomers would lose even at w̄max, which spares a lookup in a cold table. */
		most = knob(KNOB_MAX_COST);
		newcomer->mean = max(most, (u64)p->cost << COST_SHIFT);
		if (!vacant && most && worth(set, newcomer, weights) <= bar)
			return false;
		newcomer->mean = cost_mean(p->key.hash, p->cost);
	}
	return vacant || config.rank == RANK_LCU || worth(set, newcomer, weights) > bar;
}

/*
 * Counts the request that Data under p->key answers, and decides whether to store the Data. If so,
 * p->way is where and p->newcomer its rank. A miss counts here and not as its Interest arrives:
 * only now is its cost known, and Interests that nobody answers leave no trace.
 */
STAGE int set_choose(struct packet *p)
{
	struct way newcomer = {}, *way;
	struct history *ghost = NULL;
	struct set *set;
	bool effective;
	u32 index;
	u16 tag;

	if (!p)
		return false;
	index = set_index(p->key.hash);
	set = array_at(&sets, index);
	if (!set)
		return false;
	tag = set_tag(p->key.hash);
	newcomer.history.check = set_check(p->key.hash);
	if (config.gate == GATE_COIN || config.rank == RANK_LCU)
		newcomer.mean = cost_mean(p->key.hash, p->cost);
	effective = config.gate == GATE_ALWAYS || cost_coin(newcomer.mean);

	p->way = way_with(set, tag);
	way = way_at(set, p->way);
	if (p->way < WAYS && way->history.check == newcomer.history.check) {
		/* A stored name always gets the newer Data. */
		if (effective) {
			note_request(set, &way->history);
			way->mean = config.rank == RANK_UTILITY ? cost_mean(p->key.hash, p->cost) :
								  newcomer.mean;
		}
		copy_words(p->newcomer, way, sizeof(*way));
		return true;
	}
	if (!effective)
		return false;
	if (config.rank != RANK_LRU) {
		ghost = ghost_of(p, index, tag, newcomer.history.check);
		if (!ghost)
			return false;
		newcomer.history = *ghost;
	}
	note_request(set, &newcomer.history);

	/* Tags are unique in a set, so a way with the same tag is the only one to be had. */
	if (p->way == WAYS)
		find_victim(p, index);
	if (ghost && !wins(p, set, &newcomer)) {
		*ghost = newcomer.history;
		return false;
	}
	if (ghost)
		ghost->count = 0;
	copy_words(p->newcomer, &newcomer, sizeof(newcomer));
	return true;
}

/* Gives p->way to the newcomer. The history of what it evicts lives on as a ghost. */
STAGE int set_install(struct packet *p)
{
	u32 index = p ? set_index(p->key.hash) : 0;
	struct set *set = array_at(&sets, index);
	struct history *ghost;
	struct way *way;
	u16 *tag;

	if (!p || !set)
		return 0;
	way = way_at(set, p->way);
	tag = &set->tags[masked(p->way, WAYS - 1)];
	if (config.rank != RANK_LRU && *tag &&
	    (*tag != set_tag(p->key.hash) || way->history.check != set_check(p->key.hash))) {
		ghost = ghost_of(p, index, *tag, way->history.check);
		if (ghost)
			*ghost = way->history;
	}
	copy_words(way, p->newcomer, sizeof(*way));
	*tag = set_tag(p->key.hash);
	return 0;
}
