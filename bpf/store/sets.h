/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Sets: which way holds a name, and which way a newcomer gets. */
#pragma once

#include "../policy/policy.h"

#define GHOST_WAYS 8

/* A copy that no write can change, so that clang works out only once what ranks derive from it. */
#define CLOCKS_OF(set) \
	{ .clock = set->clock, .span = set->span, .epoch = set->epoch, .burst = set->burst }

/* Histories of contents that are not stored. A set has config.ghost_rows of these. */
struct ghost_row {
	struct history ghosts[GHOST_WAYS];
};

/* A Data on its way into the store. */
struct admit {
	struct key key; /* the name that it is to be stored under */
	u64 fresh_until;
	u32 cost;
	u32 wants;	     /* how a front cache saw it asked for */
	u32 way;	     /* that it gets, */
	struct way newcomer; /* and with what standing */
	u32 ghost;	     /* the place of the least in a row, so far */
	u32 corrected;	     /* the rank found a history wrong */
	u64 writes;	     /* by this CPU and hook, to the LRU map */
};

/* What a reader of the store keeps of an entry while it copies it. */
struct found {
	u64 hash, version;
	struct set *set;
	u32 way, slot;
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

INLINE int touch(const struct rank *rank, struct set *set, struct way *way)
{
	if (config.gate == GATE_ALWAYS || cost_coin(way->mean))
		rank->request(set, &way->history);
	return 0;
}

INLINE struct ghost_row *ghost_row(u32 index, u16 tag)
{
	return array_at(&ghost_rows, index * config.ghost_rows + (tag & (config.ghost_rows - 1)));
}

INLINE int least_ghost(const struct rank *rank, struct admit *admit, const struct set *set,
		       const struct ghost_row *row)
{
	const struct set clocks = CLOCKS_OF(set);
	u64 least = ~0ULL;

	for (u32 i = 0; rank->demand && i < GHOST_WAYS && least; i++) {
		u64 value = opaque(rank->demand(&clocks, &row->ghosts[i]));

		if (!row->ghosts[i].count)
			value = 0;
		if (value < least) {
			least = value;
			WRITE_ONCE(admit->ghost, i);
		}
	}
	return READ_ONCE(admit->ghost);
}

/* Returns the place in its row of a content's history, which takes the least one's if it is new. */
STAGE u32 ghost_place(struct admit *admit, u32 index, u32 tag, u32 check)
{
	struct ghost_row *row = ghost_row(index, tag);
	struct set *set = array_at(&sets, index);
	u32 place;

	if (!admit || !row || !set)
		return 0;
#pragma unroll
	for (u32 i = 0; i < GHOST_WAYS; i++)
		if (row->ghosts[i].check == check && row->ghosts[i].count)
			return i;
	place = WITH_RANK(least_ghost, admit, set, row);
	row->ghosts[masked(place, GHOST_WAYS - 1)] = (struct history){ .check = check };
	return place;
}

INLINE struct history *ghost_of(struct admit *admit, u32 index, u16 tag, u16 check)
{
	struct ghost_row *row = ghost_row(index, tag);

	return row ? &row->ghosts[masked(ghost_place(admit, index, tag, check), GHOST_WAYS - 1)] :
		     NULL;
}

INLINE int least_way(const struct rank *rank, struct admit *admit, struct set *set, u32 ways)
{
	const struct set clocks = CLOCKS_OF(set);
	u64 least = ~0ULL;

	WRITE_ONCE(admit->corrected, false);
	for (u32 i = 0; i < WAYS && i < ways; i++) {
		u64 value = opaque(rank->worth(&clocks, &set->ways[i]));

		if (!set->tags[i]) {
			WRITE_ONCE(admit->way, i);
			break;
		}
		if (rank->review && rank->review(&clocks, &set->ways[i].history)) {
			WRITE_ONCE(admit->corrected, true);
			value = rank->worth(&clocks, &set->ways[i]);
		}
		if (value < least) {
			least = value;
			WRITE_ONCE(admit->way, i);
		}
	}
	if (rank->corrected && READ_ONCE(admit->corrected))
		rank->corrected(set);
	return 0;
}

/* Leaves a free way in admit->way, or else the one worth least. */
STAGE int find_victim(struct admit *admit, u32 index)
{
	struct set *set = array_at(&sets, index);

	return admit && set ? WITH_RANK(least_way, admit, set, opaque(ways_in(index))) : 0;
}

/* Whether a newcomer beats the victim. If w̄ was left for later, this fills it in. */
INLINE bool wins(const struct rank *rank, const struct admit *admit, struct set *set,
		 struct way *newcomer, bool priced)
{
	bool vacant = !set->tags[masked(admit->way, WAYS - 1)];
	u64 bar = rank->worth(set, way_at(set, admit->way)), most;

	if (rank->costs && !priced) {
		/* Most newcomers would lose even at w̄max, which spares a lookup in a cold table. */
		most = knob(KNOB_MAX_COST);
		newcomer->mean = max(most, (u64)admit->cost << COST_SHIFT);
		if (!vacant && most && rank->bid(set, newcomer) <= bar)
			return false;
		newcomer->mean = cost_mean(admit->key.hash, admit->cost);
	}
	return vacant || rank->bid(set, newcomer) > bar;
}

INLINE int choose(const struct rank *rank, struct admit *admit, struct set *set, u32 index)
{
	struct way newcomer = { .history.check = set_check(admit->key.hash) }, *way;
	bool priced = config.gate == GATE_COIN || (rank->costs && !rank->bid), stored, effective;
	u16 tag = set_tag(admit->key.hash);
	struct history *ghost = NULL;

	admit->way = way_with(set, tag);
	way = way_at(set, admit->way);
	stored = admit->way < WAYS && way->history.check == newcomer.history.check;
	if (priced || (stored && rank->costs))
		newcomer.mean = cost_mean(admit->key.hash, admit->cost);
	effective = config.gate == GATE_ALWAYS || cost_coin(newcomer.mean);
	if (stored) {
		/* A stored name always gets the newer Data. */
		if (effective) {
			rank->request(set, &way->history);
			way->mean = newcomer.mean;
		}
		admit->newcomer = *way;
		return true;
	}
	if (!effective)
		return false;
	if (rank->demand) {
		ghost = ghost_of(admit, index, tag, newcomer.history.check);
		if (!ghost)
			return false;
		newcomer.history = *ghost;
	}
	if (rank->missed)
		rank->missed(set, &newcomer.history);
	rank->request(set, &newcomer.history);

	/* Tags are unique in a set, so a way with the same tag is the only one to be had. */
	if (admit->way == WAYS)
		find_victim(admit, index);
	if (rank->bid && !wins(rank, admit, set, &newcomer, priced)) {
		if (ghost)
			*ghost = newcomer.history;
		return false;
	}
	if (ghost)
		ghost->count = 0;
	admit->newcomer = newcomer;
	return true;
}

/*
 * Counts the request that a Data answers, and decides whether and where to store it. A miss counts
 * here and not as its Interest arrives: only now is its cost known, and Interests that nobody
 * answers leave no trace.
 */
STAGE int set_choose(struct admit *admit)
{
	u32 index = admit ? set_index(admit->key.hash) : 0;
	struct set *set = array_at(&sets, index);

	return admit && set && WITH_RANK(choose, admit, set, index);
}

INLINE int evict(const struct rank *rank, struct admit *admit, struct set *set, u32 index, u16 tag)
{
	struct way *way = way_at(set, admit->way);
	struct history *ghost =
		rank->demand ? ghost_of(admit, index, tag, way->history.check) : NULL;

	if (ghost)
		*ghost = way->history;
	if (rank->evict)
		rank->evict(set, way, &admit->newcomer.history);
	return 0;
}

/* Gives the chosen way to the newcomer. */
STAGE int set_install(struct admit *admit)
{
	u32 index = admit ? set_index(admit->key.hash) : 0;
	struct set *set = array_at(&sets, index);
	struct way *way;
	u16 *tag;

	if (!admit || !set)
		return 0;
	way = way_at(set, admit->way);
	tag = &set->tags[masked(admit->way, WAYS - 1)];
	if (*tag &&
	    (*tag != set_tag(admit->key.hash) || way->history.check != set_check(admit->key.hash)))
		WITH_RANK(evict, admit, set, index, *tag);
	*way = admit->newcomer;
	*tag = set_tag(admit->key.hash);
	return 0;
}
