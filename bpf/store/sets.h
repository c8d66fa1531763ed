/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Sets: which way holds a name, and which way a newcomer gets. The upper half of a name's hash
 * picks its set, and the lower half, as a tag and a check, tells it from the others there. So the
 * work for a packet is bounded, and CPUs meet only when they want the same set.
 */
#pragma once

#include "../policy/policy.h"
#include "probes.h"
#include "size.h"

#define GHOST_WAYS 8
#define BAR_TIME   16 /* ticks of the set's clock for which its bar stands */

/* A copy that no write can change, so that clang works out only once what ranks derive from it. */
#define CLOCKS_OF(set) \
	{ .clock = set->clock, .span = set->span, .epoch = set->epoch, .burst = set->burst }

/*
 * Ghosts are the histories of contents that are not stored. A set has config.ghost_rows of these
 * rows. A count-min sketch would overestimate, which matters when a count is multiplied by a cost.
 */
struct ghost_row {
	struct history ghosts[GHOST_WAYS];
};

/* A Data on its way into the store. */
struct admit {
	struct key key; /* the name that it is to be stored under */
	u64 fresh_until;
	u32 cost;
	u32 len;
	u32 forwarder;	     /* that sent it, behind a front cache */
	u32 way;	     /* that it gets, */
	struct way newcomer; /* and with what standing */
	u32 request;	     /* what the gate made of it */
	u32 stored;	     /* its name has that way already */
	u32 victim, seen;    /* of a search in a shard: set * WAYS + way, the residents met, */
	u64 least;	     /* and the victim's worth */
	u32 costly;	     /* the last Data on this CPU needed its w̄ */
	u32 corrected;	     /* the rank found a history wrong */
	u64 writes;	     /* by this CPU and hook, to the LRU map */
	u64 spare[sizeof(struct entry) / 8];
	struct content gated, ranked; /* what a policy file is shown of it, and of a resident */
};

/* What a reader of the store keeps of an entry while it copies it. */
struct found {
	u64 hash, version;
	u32 slot;
	u32 first;    /* block */
	u32 at, left; /* where its next byte is, and in blocks how many lie in one piece there */
	u32 way;
	struct set *set;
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

/* The set whose clocks a set goes by. */
INLINE struct set *clocks_for(struct set *set, u32 index)
{
	return config.shards ? array_at(&sets, index - index % config.shard_sets) ?: set : set;
}

/* For a set in which names share a tag. */
STAGE u32 way_with_check(const struct set *set, u32 tag, u32 check)
{
	for (u32 i = 0; set && i < WAYS; i++)
		if (set->tags[i] == tag && set->ways[i].history.check == check)
			return i;
	return WAYS;
}

/*
 * Returns the one way that may hold a name, or WAYS. It tests four tags to a word, since a loop
 * would end in a mispredicted branch. Borrows can flag a lane only above a true match.
 */
INLINE u32 way_with(const struct set *set, u64 hash)
{
	const u64 lanes = 0x0001000100010001;
	u64 flags = 0, word;

#pragma unroll
	for (u32 i = 0; i < WAYS / 4; i++) {
		u64 differ = WORD(u64, set->tags + 4 * i) ^ set_tag(hash) * lanes;

		flags |= ((differ - lanes) & ~differ & lanes << 15) >> (15 - i);
	}
	if (!flags)
		return WAYS;
	if (unlikely(flags & (flags - 1)))
		return way_with_check(set, set_tag(hash), set_check(hash));
	word = flags * lanes >> 48; /* of bit 16 * lane + word */
	word = (word >> 1) - (word >> 3);
	return 4 * word + ((flags >> word) * 0x0000000100020003 >> 48);
}

INLINE bool set_find(u64 hash, struct found *found)
{
	found->set = array_at(&sets, set_index(hash));
	return found->set && (found->way = way_with(found->set, hash)) < WAYS;
}

INLINE int touch(const struct rank *rank, struct set *clocks, struct way *way)
{
	if (config.gate != GATE_ALWAYS && !cost_coin(way->ewma))
		return NONEFFECTIVE;
	rank->request(clocks, &way->history);
	return EFFECTIVE;
}

/* Notes what the gate made of the request that a Data answers, and returns that. */
INLINE bool gated(struct admit *admit, bool effective)
{
	admit->request = effective ? EFFECTIVE : NONEFFECTIVE;
	return effective;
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
		row->ghosts[masked(WITH_RANK(least_ghost, clocks_for(set, index), row),
				   GHOST_WAYS - 1)] = *history;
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

/* Leaves in admit->victim a resident of the set that is worth less than admit->least, if any. */
INLINE int least_way(const struct rank *rank, struct admit *admit, struct set *set, u32 index)
{
	struct set *shared = clocks_for(set, index);
	const struct set clocks = CLOCKS_OF(shared);
	u32 ways = opaque(ways_in(index));

	WRITE_ONCE(admit->corrected, false);
	for (u32 i = 0; i < WAYS && i < ways; i++) {
		struct way way;
		u64 value;

		if (config.shards && !set->tags[i])
			continue;
		if (config.shards)
			WRITE_ONCE(admit->seen, READ_ONCE(admit->seen) + 1);
		way = set->ways[i];
		if (rank->review && unlikely(rank->review(&clocks, &way.history))) {
			WRITE_ONCE(admit->corrected, true);
			set->ways[i].history = way.history;
		}
		value = opaque(rank->worth(&clocks, &way));
		if (unlikely(value < READ_ONCE(admit->least))) {
			WRITE_ONCE(admit->least, value);
			WRITE_ONCE(admit->victim, index * WAYS + i);
		}
	}
	if (rank->corrected && READ_ONCE(admit->corrected))
		rank->corrected(shared);
	return 0;
}

STAGE int search_set(struct admit *admit, u32 index)
{
	struct set *set = array_at(&sets, index);

	return admit && set ? WITH_RANK(least_way, admit, set, index) : 0;
}

INLINE void price(const struct rank *rank, struct admit *admit)
{
	admit->newcomer.ewma =
		weigh(cost_ewma(admit->key.hash, admit->cost), admit->len, rank->costs);
	admit->costly = true;
}

/* What a newcomer must bid for a way. Later ones may go by it. */
INLINE u64 raise_bar(const struct rank *rank, struct set *clocks, const struct way *victim)
{
	clocks->bar_at = clocks->clock;
	return clocks->bar = victim ? rank->worth(clocks, victim) + 1 : 0;
}

/* Leaves a free way in admit->way, or else the one worth least. Returns its bar. */
INLINE u64 find_victim(const struct rank *rank, struct admit *admit, struct set *set,
		       struct set *clocks, u32 index)
{
	bool vacant = take_free_way(admit, set, opaque(ways_in(index)));

	if (!vacant) {
		admit->least = ~0ULL;
		search_set(admit, index);
		admit->way = admit->victim % WAYS;
	}
	if (!rank->bid)
		return 0;
	/* A shard's bar is that of its blocks. */
	if (config.shards)
		return vacant ? 0 : rank->worth(clocks, way_at(set, admit->way)) + 1;
	return raise_bar(rank, set, vacant ? NULL : way_at(set, admit->way));
}

/*
 * Whether a newcomer beats the victim. Most lose by far, so one that bids under half of what a
 * recent victim was worth is refused with no search. If its w̄ has not been looked up yet, it first
 * bids as if that were w̄max: if it loses even then, the lookup and its cache miss are saved.
 */
INLINE bool wins(const struct rank *rank, struct admit *admit, struct set *set, struct set *clocks,
		 u32 index, bool priced)
{
	u64 bar = (u16)(clocks->clock - clocks->bar_at) < BAR_TIME ? clocks->bar / 2 : 0, most;
	struct way *newcomer = &admit->newcomer;

	if (rank->costs && !priced) {
		most = runtime_setting(SETTING_MAX_COST);
		newcomer->ewma = weigh(max(most, (u64)admit->cost << COST_SHIFT), admit->len, true);
		if (most && rank->bid(clocks, newcomer) < bar)
			return false;
		price(rank, admit);
	}
	if (rank->bid(clocks, newcomer) < bar)
		return false;
	bar = find_victim(rank, admit, set, clocks, index);
	return rank->bid(clocks, newcomer) >= bar;
}

INLINE int forget_counts(const struct rank *rank, struct set *set)
{
	if (rank->forget)
		rank->forget(set);
	return 0;
}

static long forget_in_set(u32 index, const u32 *first)
{
	struct set *set = array_at(&sets, *first + index);

	return set ? WITH_RANK(forget_counts, set) : 1;
}

/* Tells a set, or all of its shard's, that costs have moved. */
STAGE int forget_costs(u32 index)
{
	u32 count = config.shards ? config.shard_sets : 1, first = index - index % count;

	return bpf_loop(count, forget_in_set, &first, 0);
}

INLINE int choose(const struct rank *rank, struct admit *admit, struct set *set, u32 index)
{
	bool priced = config.gate == GATE_COIN || (rank->costs && !rank->bid), stored, effective;
	u16 tag = set_tag(admit->key.hash), check = set_check(admit->key.hash);
	struct way *newcomer = &admit->newcomer, *way;
	struct set *clocks = clocks_for(set, index);

	if (rank->forget && (rank->costs || config.gate == GATE_COIN) &&
	    unlikely(clocks->era != (u16)cost_era())) {
		clocks->era = cost_era();
		clocks->bar = 0;
		forget_costs(index);
	}
	*newcomer = (struct way){ .history.check = check };
	admit->way = way_with(set, admit->key.hash);
	way = way_at(set, admit->way);
	admit->stored = stored = admit->way < WAYS && way->history.check == check;
	admit->costly = false;
	if (priced || (stored && rank->costs))
		price(rank, admit);
	effective = gated(admit, config.gate == GATE_ALWAYS || cost_coin(newcomer->ewma));
	if (stored) {
		/* A stored name always gets the newer Data. */
		if (effective)
			rank->request(clocks, &way->history);
		way->ewma = newcomer->ewma;
		*newcomer = *way;
		return true;
	}
	if (!effective)
		return false;
	if (rank->demand)
		newcomer->history = take_ghost(index, tag, check);
	if (rank->missed)
		rank->missed(clocks, &newcomer->history);
	rank->request(clocks, &newcomer->history);
	if (!rank->bid) {
		find_victim(rank, admit, set, clocks, index);
		return true;
	}
	if (wins(rank, admit, set, clocks, index, priced))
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
 * here and not as its Interest arrives: only now is its cost known, Interests that share one fetch
 * count once, and a flood of Interests that nobody answers leaves no trace.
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

INLINE int evict(const struct rank *rank, struct admit *admit, struct set *set, u32 index, u32 at)
{
	struct way *way = way_at(set, at);

	if (rank->demand)
		put_ghost(index, set->tags[masked(at, WAYS - 1)], &way->history);
	if (rank->evict)
		rank->evict(clocks_for(set, index), way, &admit->newcomer.history);
	return 0;
}

/* Evicts what a way holds, unless that is the newcomer's older self. */
INLINE void set_evict(struct admit *admit, struct set *set, u32 index, u32 at)
{
	u16 tag = set->tags[masked(at, WAYS - 1)];

	if (!tag || (tag == set_tag(admit->key.hash) &&
		     way_at(set, at)->history.check == set_check(admit->key.hash)))
		return;
	WITH_RANK(evict, admit, set, index, at);
	COUNT_FOR_NODE(evictions);
}

/* Gives the chosen way to the newcomer. */
STAGE int set_install(struct admit *admit)
{
	u32 index = admit ? set_index(admit->key.hash) : 0;
	struct set *set = array_at(&sets, index);

	if (!admit || !set)
		return 0;
	set_evict(admit, set, index, admit->way);
	*way_at(set, admit->way) = admit->newcomer;
	set->tags[masked(admit->way, WAYS - 1)] = set_tag(admit->key.hash);
	return 0;
}
