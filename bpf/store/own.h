/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Sets under a policy file. A way has its count and time as under any rank, and its Data's size
 * above its w̄. There are no ghosts: their rows hold each way's own words.
 */
#pragma once

#include "sets.h"

#define SIZE_SHIFT 48
#define OWN_IN_ROW (sizeof(struct ghost_row) / OWN_BYTES)
#define OWN_BYTES  sizeof(((struct content *)0)->own)

/* Package internal/node/policyfile puts the file's functions in the places of these. */
STAGE int policy_gate(struct content *c)
{
	return false;
}

STAGE u64 policy_rank(const struct content *c)
{
	return 0;
}

INLINE void *own_words(u32 index, u32 way)
{
	u8 *row = array_at(&ghost_rows, (index * WAYS + way) / OWN_IN_ROW);

	return row ? row + masked(way, OWN_IN_ROW - 1) * OWN_BYTES : NULL;
}

/* Fills in what is the same for all of a set's contents. */
STAGE int show_set(struct content *c, const struct set *clocks)
{
	if (!c || !clocks)
		return 0;
	c->now = bpf_jiffies64() * 1000 / config.hz;
	c->max_cost = runtime_setting(SETTING_MAX_COST);
	c->evicted = clocks->bar;
	return 0;
}

/* Fills in the rest for a resident. One that has been erased has no requests, and is none. */
STAGE int show_way(struct content *c, const struct set *clocks, u32 index, u32 at)
{
	struct set *set = array_at(&sets, index);
	const void *own = own_words(index, at);
	const struct way *way;

	if (!c || !clocks || !set || !own)
		return false;
	way = way_at(set, at);
	c->id = (u32)way->history.check << 16 | set->tags[masked(at, WAYS - 1)];
	c->size = way->ewma >> SIZE_SHIFT;
	c->cost = way->ewma % (1ULL << SIZE_SHIFT);
	c->requests = way->history.count;
	c->idle = age_of(clocks, &way->history);
	copy_words(c->own, own, OWN_BYTES);
	return c->requests;
}

/* Puts a request to the gate, and counts it if that says so. */
INLINE bool own_request(struct content *c, struct set *clocks, struct history *h)
{
	bool effective;

	show_set(c, clocks);
	effective = policy_gate(c);
	tick(clocks);
	if (effective)
		set_count(clocks, h, min(h->count + 1, 0xffff));
	return effective;
}

/* As touch, but it goes by the hash alone. */
STAGE int own_touch(const struct found *found)
{
	u64 hash = found ? found->hash : 0;
	u32 index = set_index(hash), at;
	struct set *set = array_at(&sets, index), *clocks;
	struct content c = {};
	bool effective;
	void *own;

	at = way_with_check(set, set_tag(hash), set_check(hash));
	if (!set || at >= WAYS || !show_way(&c, clocks = clocks_for(set, index), index, at))
		return UNGATED;
	effective = own_request(&c, clocks, &way_at(set, at)->history);
	if ((own = own_words(index, at)))
		copy_words(own, c.own, OWN_BYTES);
	return effective ? EFFECTIVE : NONEFFECTIVE;
}

/* As search_set. Its own stack is small, to leave the policy most of what there is. */
STAGE int own_search(struct admit *admit, u32 index)
{
	struct set *set = array_at(&sets, index), *clocks;

	if (!admit || !set)
		return 0;
	clocks = clocks_for(set, index);
	show_set(&admit->ranked, clocks);
	for (u32 i = 0; i < WAYS && i < opaque(ways_in(index)); i++) {
		u64 value = 0;

		if (!set->tags[i])
			continue;
		if (show_way(&admit->ranked, clocks, index, i))
			value = min(policy_rank(&admit->ranked), ~1ULL);
		admit->seen++;
		if (value < admit->least) {
			admit->least = value;
			admit->victim = index * WAYS + i;
		}
	}
	return 0;
}

/* Notes the rank of admit->victim, which a newcomer may always evict. */
INLINE bool own_evicts(const struct admit *admit, struct set *set, u32 index)
{
	if (way_at(set, admit->victim)->history.count)
		clocks_for(set, index)->bar = admit->least;
	return true;
}

/* As set_choose. */
STAGE int own_choose(struct admit *admit)
{
	u32 index = admit ? set_index(admit->key.hash) : 0;
	struct set *set = array_at(&sets, index), *clocks;
	struct content *c;
	bool resident;

	if (!admit || !set)
		return false;
	c = &admit->gated;
	clocks = clocks_for(set, index);
	admit->way = way_with_check(set, set_tag(admit->key.hash), set_check(admit->key.hash));
	resident = admit->way < WAYS && show_way(c, clocks, index, admit->way);
	if (resident) {
		admit->newcomer = *way_at(set, admit->way);
	} else {
		admit->newcomer = (struct way){ .history.check = set_check(admit->key.hash) };
		*c = (struct content){ (u32)set_check(admit->key.hash) << 16 |
				       set_tag(admit->key.hash) };
	}
	c->size = admit->len > config.overhead ? admit->len - config.overhead : 1;
	c->cost = cost_ewma(admit->key.hash, admit->cost);
	admit->newcomer.ewma = (u64)c->size << SIZE_SHIFT | c->cost;
	admit->costly = true;
	/* A stored name always gets the newer Data. */
	if (!gated(admit, own_request(c, clocks, &admit->newcomer.history)))
		return resident;
	if (admit->way < WAYS || take_free_way(admit, set, opaque(ways_in(index))))
		return true;
	admit->least = ~0ULL;
	own_search(admit, index);
	admit->way = admit->victim % WAYS;
	return own_evicts(admit, set, index);
}

STAGE int own_install(const struct admit *admit)
{
	void *own = admit ? own_words(set_index(admit->key.hash), admit->way % WAYS) : NULL;

	if (admit && own)
		copy_words(own, admit->gated.own, OWN_BYTES);
	return 0;
}

/* Gives the chosen way to the newcomer, under any policy with sets. */
INLINE void install(struct admit *admit)
{
	if (config.rank == RANK_own)
		own_install(admit);
	set_install(admit);
}
