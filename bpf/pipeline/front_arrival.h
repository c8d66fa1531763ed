/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What goes up to the host's forwarder, which a front cache notes for when the answer leaves. */
#pragma once

#include "../tables/awaited.h"
#include "../tables/freshness.h"
#include "packet.h"

static long find_asked_prefix(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct key key;

	if (!next_prefix(&p->rx, &p->parsed, &p->cursor, &key))
		return 1;
	loop->result = awaited_as(key.hash ^ AS_PREFIX ^ BY_HOST, p->rx.now) ?: loop->result;
	return 0;
}

/* Returns the hash under which the forwarder's Interest for a Data is noted, or 0. */
STAGE u64 asked_as(struct packet *p)
{
	struct loop loop = { .p = p };

	if (!p)
		return 0;
	loop.result = awaited_as(p->parsed.hash ^ BY_HOST, p->rx.now);
	if (!loop.result && p->parsed.name_len <= MAX_NAME)
		each_prefix(&loop, find_asked_prefix);
	return loop.result;
}

/* Data on its way up: notes its cost and its time, if the forwarder asked for it. */
STAGE int front_arrival(struct packet *p)
{
	u64 asked;

	if (!p || !config.watching)
		return 0;
	if (config.front)
		warm(note_at(p->parsed.hash, NOTE_COST));
	asked = asked_as(p);
	if (config.front)
		note_arrival(&p->rx, &p->parsed, asked);
	if (config.front && asked) {
		cost_arrive(&p->cost, p->rx.face, p->parsed.ulc, asked);
		cost_learn(&p->cpu.sampler, &p->cost, &p->rx, p->parsed.hash);
		note(p->parsed.hash, NOTE_COST, p->cost.judged ?: 1);
	}
	if (asked)
		note(asked, NOTE_EXPIRES, 0);
	return 0;
}

/* An Interest on its way up: notes its selectors, which say what its answer will be good for. */
STAGE int front_miss(struct packet *p)
{
	u64 expiry, name;
	bool fresh;

	if (!p || !config.front)
		return 0;
	expiry = expiry_of(&p->rx, &p->parsed);
	name = hash_less_digest(&p->rx, &p->parsed);
	fresh = p->parsed.flags & MUST_BE_FRESH && name == p->parsed.hash;
	note_wanted(&p->rx, name, fresh, expiry);
	if (p->parsed.flags & CAN_BE_PREFIX) {
		note_wanted(&p->rx, p->parsed.hash ^ AS_PREFIX, fresh, expiry);
		expect_longer_names(expiry);
	}
	return 0;
}
