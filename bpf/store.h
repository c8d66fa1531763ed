/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The content store. A reader finds an entry, copies it out, and then checks that it is intact. */
#pragma once

#include "checksum.h"
#include "route.h"
#include "store_lrumap.h"
#include "store_slots.h"

/* A Data's name starts within this many bytes: two types and two lengths. */
#define NAME_OFFSET_MASK 15

/* Returns the entry that answers the Interest. */
INLINE struct entry *store_find(struct packet *p, struct found *found)
{
	struct entry *entry;

	if (!config.capacity)
		return NULL;
	entry = config.rank == RANK_LRU_MAP ? lrumap_find(p, found) : slots_find(p, found);
	if (!entry || entry->name_len != p->is.name_len)
		return NULL;
	if (entry->by_prefix && !(p->is.flags & CAN_BE_PREFIX))
		return NULL;
	if (p->is.flags & MUST_BE_FRESH && entry->fresh_until <= p->now)
		return NULL;
	if (p->is.udp && !entry->sum)
		return NULL;
	if (!name_equal((void *)entry->data + masked(entry->name, NAME_OFFSET_MASK), name_of(p),
			p->is.name_len))
		return NULL;
	return entry;
}

INLINE bool store_intact(struct packet *p, const struct entry *entry, const struct found *found)
{
	return config.rank == RANK_LRU_MAP ? lrumap_intact(p, entry, found) :
					     slots_intact(entry, found);
}

/* Copies an entry's Data to COPY_AT in the frame, and says whether it came out whole. */
INLINE bool store_copy(struct packet *p, struct entry *entry, const struct found *found, u32 len)
{
	u64 head = opaque(min(len, config.inline_data));
	struct bpf_dynptr from;

	if (p->frame_len > COPY_AT || head > MAX_PACKET)
		return false;
	bpf_dynptr_from_mem(entry->data, config.inline_data, 0, &from);
	bpf_dynptr_read(p->frame + COPY_AT, head, &from, 0, 0);
	return (len == head || read_tail(p, found->slot, len - head)) &&
	       store_intact(p, entry, found);
}

/* Counts a hit. The LRU map did so as it was searched. */
INLINE void store_touch(const struct found *found)
{
	if (found->set)
		set_touch(found->set, way_at(found->set, found->way));
}

/* Offers the Data to the store, under p->key. */
STAGE int store_admit(struct packet *p)
{
	u64 headers[sizeof(struct entry) / 8];
	struct entry *entry;
	bool admitted;

	if (!p || !(p = in_map(p)) || !config.capacity || p->is.flags & (NO_CACHE | UNSTORABLE) ||
	    p->is.body_len > config.max_data || (config.excludes && is_excluded(p)))
		return false;
	/* The entry takes shape in place, over link headers that are put back afterwards. */
	entry = (void *)byte_at(p, p->is.body) - sizeof(*entry);
	copy_words(headers, entry, sizeof(headers));
	*entry = (struct entry){
		/* Rounded down, so that nothing stale passes for fresh. */
		.fresh_until = p->period ? p->now + jiffies(p->period) : 0,
		.cost = p->cost,
		.len = p->is.body_len,
		.sum = config.has_udp ? body_sum(p) : 0,
		.name_len = p->key.len,
		.name = p->is.name - p->is.body,
		.by_prefix = p->key.len != p->is.name_len,
	};
	admitted = config.rank == RANK_LRU_MAP ? lrumap_admit(p, entry) : slots_admit(p, entry);
	copy_words(entry, headers, sizeof(headers));
	return admitted;
}

/* The same under its own name, and counted. */
INLINE void store_offer(struct packet *p)
{
	p->key = (struct key){ p->hash, p->is.name_len };
	if (store_admit(p))
		COUNT(p->is.face, admitted, 1);
	else
		COUNT(p->is.face, not_admitted, 1);
}
