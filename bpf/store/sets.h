/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Sets: which way holds a name, and which way a newcomer gets. */
#pragma once

#include "../policy/policy.h"
#include "probes.h"

#define GHOST_WAYS 8
#define BAR_TIME   16 /* ticks of the set's clock for which its bar stands */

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
	u32 forwarder;	     /* that sent it, behind a front cache */
	u32 way;	     /* that it gets, */
	struct way newcomer; /* and with what standing */
	u32 costly;	     /* the last Data on this CPU needed its w̄ */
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
	return hash_scale(hash, config.sets);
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
	if (config.gate == GATE_ALWAYS || cost_coin(way->ewma))
		rank->request(set, &way->history);
	return 0;
}

INLINE struct ghost_row *ghost_row(u32 index, u16 tag)
{
	return array_at(&ghost_rows, index * config.ghost_rows + (tag & (config.ghost_rows - 1)));
}

/* Which is least is a toss-up, so nothing here branches on it. */
INLINE int least_ghost(const struct rank *rank, const struct set *set, const struct ghost_row *row)
{
	const struct set clocks = CLOCKS_OF(set);
	__s64 least = ~0ULL >> 1, less;

#pragma unroll
	for (u32 i = 0; rank->demand && i < GHOST_WAYS; i++) {
		if (!row->ghosts[i].count)
			return i;
		less = rank->demand(&clocks, &row->ghosts[i]) * GHOST_WAYS + i - least;
		least += less & (__s64)opaque(less >> 63);
	}
	return least;
}

/* Returns the way of a content's history in its row, or GHOST_WAYS. */
INLINE u32 ghost_with(const struct ghost_row *row, u16 check)
{
#pragma unroll
	for (u32 i = 0; i < GHOST_WAYS; i++)
		if (row->ghosts[i].check == check && row->ghosts[i].count)
			return i;
	return GHOST_WAYS;
}

/* Takes a content's history out of its row. One that has none gets an empty one. */
INLINE struct history take_ghost(u32 index, u16 tag, u16 check)
{
	struct ghost_row *row = ghost_row(index, tag);
	struct history history = { .check = check };
	u32 at = row ? opaque(ghost_with(row, check)) : GHOST_WAYS;

	if (row && at < GHOST_WAYS) {
		struct history *ghost = &row->ghosts[masked(at, GHOST_WAYS - 1)];

		history = *ghost;
		ghost->count = 0;
	}
	return history;
}

/* Keeps a history, which is not in its row, in the least one's place. */
STAGE int put_ghost(u32 index, u32 tag, const struct history *history)
{
	struct ghost_row *row = ghost_row(index, tag);
	struct set *set = array_at(&sets, index);

	if (history && row && set)
		row->ghosts[masked(WITH_RANK(least_ghost, set, row), GHOST_WAYS - 1)] = *history;
	return 0;
}

INLINE bool take_free_way(struct admit *admit, const struct set *set, u32 ways)
{
#pragma unroll
	for (u32 i = 0; i < WAYS; i++) {
		if (unlikely(!set->tags[i])) {
			WRITE_ONCE(admit->way, i);
			return i < ways;
		}
	}
	return false;
}

INLINE int least_way(const struct rank *rank, struct admit *admit, struct set *set, u32 ways)
{
	const struct set clocks = CLOCKS_OF(set);
	u64 least = ~0ULL;

	WRITE_ONCE(admit->corrected, false);
	for (u32 i = 0; i < WAYS && i < ways; i++) {
		struct way way = set->ways[i];
		u64 value;

		if (rank->review && unlikely(rank->review(&clocks, &way.history))) {
			WRITE_ONCE(admit->corrected, true);
			set->ways[i].history = way.history;
		}
		value = opaque(rank->worth(&clocks, &way));
		if (unlikely(value < least)) {
			least = value;
			WRITE_ONCE(admit->way, i);
		}
	}
	if (rank->corrected && READ_ONCE(admit->corrected))
		rank->corrected(set);
	return 0;
}

INLINE void price(struct admit *admit)
{
	admit->newcomer.ewma = cost_ewma(admit->key.hash, admit->cost);
	admit->costly = true;
}

/* What a newcomer must bid for a way. */
INLINE u64 bar_of(const struct rank *rank, struct set *set, u32 way)
{
	return set->tags[masked(way, WAYS - 1)] ? rank->worth(set, way_at(set, way)) + 1 : 0;
}

INLINE u64 seek(const struct rank *rank, struct admit *admit, struct set *set, u32 ways)
{
	u64 bar;

	/* Tags are unique in a set, so a way with the same tag is the only one to be had. */
	if (admit->way < WAYS)
		return bar_of(rank, set, admit->way);
	if (!take_free_way(admit, set, ways))
		least_way(rank, admit, set, ways);
	if (!rank->bid)
		return 0;
	set->bar = bar = bar_of(rank, set, READ_ONCE(admit->way));
	set->bar_at = set->clock;
	return bar;
}

/* Leaves a free way in admit->way, or else the one worth least. Returns its bar. */
STAGE u64 find_victim(struct admit *admit, u32 index)
{
	struct set *set = array_at(&sets, index);

	return admit && set ? WITH_RANK(seek, admit, set, opaque(ways_in(index))) : 0;
}

/*
 * Whether a newcomer beats the victim. Most lose by far, so half a recent bar spares the search,
 * and w̄max a lookup in a cold table. If w̄ was left for later, this fills it in.
 */
INLINE bool wins(const struct rank *rank, struct admit *admit, struct set *set, u32 index,
		 bool priced)
{
	bool recent = admit->way == WAYS && set->clock - set->bar_at < BAR_TIME;
	u64 bar = recent ? set->bar / 2 : find_victim(admit, index), most;
	struct way *newcomer = &admit->newcomer;

	if (rank->costs && !priced) {
		most = runtime_setting(SETTING_MAX_COST);
		newcomer->ewma = max(most, (u64)admit->cost << COST_SHIFT);
		if (most && rank->bid(set, newcomer) < bar)
			return false;
		price(admit);
	}
	if (rank->bid(set, newcomer) < bar)
		return false;
	if (recent)
		bar = find_victim(admit, index);
	return rank->bid(set, newcomer) >= bar;
}

INLINE int choose(const struct rank *rank, struct admit *admit, struct set *set, u32 index)
{
	bool priced = config.gate == GATE_COIN || (rank->costs && !rank->bid), stored, effective;
	u16 tag = set_tag(admit->key.hash), check = set_check(admit->key.hash);
	struct way *newcomer = &admit->newcomer, *way;

	if (rank->forget && (rank->costs || config.gate == GATE_COIN) &&
	    unlikely(set->era != cost_era())) {
		set->era = cost_era();
		set->bar = 0;
		rank->forget(set);
	}
	*newcomer = (struct way){ .history.check = check };
	admit->way = way_with(set, tag);
	way = way_at(set, admit->way);
	stored = admit->way < WAYS && way->history.check == check;
	admit->costly = false;
	if (priced || (stored && rank->costs))
		price(admit);
	effective = config.gate == GATE_ALWAYS || cost_coin(newcomer->ewma);
	if (stored) {
		/* A stored name always gets the newer Data. */
		if (effective)
			rank->request(set, &way->history);
		way->ewma = newcomer->ewma;
		*newcomer = *way;
		return true;
	}
	if (!effective)
		return false;
	if (rank->demand)
		newcomer->history = take_ghost(index, tag, check);
	if (rank->missed)
		rank->missed(set, &newcomer->history);
	rank->request(set, &newcomer->history);
	if (!rank->bid) {
		find_victim(admit, index);
		return true;
	}
	if (wins(rank, admit, set, index, priced))
		return true;
	if (rank->demand)
		put_ghost(index, tag, &newcomer->history);
	return false;
}

/* Starts to fetch what set_choose will read. */
INLINE void set_prefetch(const struct admit *admit, u64 hash)
{
	prefetch(array_at(&sets, set_index(hash)));
	if (config.ghost_rows)
		prefetch(ghost_row(set_index(hash), set_tag(hash)));
	if (config.cost_rows && admit->costly)
		prefetch(array_at(&cost_rows, cost_row_index(hash)));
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

/* And what set_install will. */
INLINE void victim_prefetch(const struct admit *admit)
{
	u32 index = set_index(admit->key.hash);
	struct set *set = array_at(&sets, index);

	if (set && config.ghost_rows)
		prefetch(ghost_row(index, set->tags[masked(admit->way, WAYS - 1)]));
}

INLINE int evict(const struct rank *rank, struct admit *admit, struct set *set, u32 index, u16 tag)
{
	struct way *way = way_at(set, admit->way);

	if (rank->demand)
		put_ghost(index, tag, &way->history);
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
