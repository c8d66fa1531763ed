/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What goes up to the host's forwarder, which a front cache records for when the answer leaves. */
#pragma once

#include "../front/freshness.h"
#include "../front/host_interests.h"
#include "../front/peer_interests.h"
#include "packet.h"

static long find_asked_prefix(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct key key;
	u64 asked;

	if (!next_prefix(&p->rx, &p->parsed, &p->cursor, &key))
		return 1;
	asked = host_asked_for(key.hash ^ AS_PREFIX, p->rx.now);
	if (asked > MAYBE_ASKED || !loop->result)
		loop->result = asked;
	return 0;
}

/* Returns what host_asked_for does, for a Data's name or any of its prefixes. */
STAGE u64 asked_as(struct packet *p)
{
	struct loop loop = { .p = p };

	if (!p)
		return 0;
	loop.result = host_asked_for(p->parsed.hash, p->rx.now);
	if ((u64)loop.result <= MAYBE_ASKED)
		each_prefix(&loop, find_asked_prefix);
	return loop.result;
}

/* Data on its way up: records its cost and its time, if the forwarder asked for it. */
STAGE int front_arrival(struct packet *p)
{
	u64 asked;
	u32 sent;

	if (!p || !config.watching)
		return 0;
	if (config.front)
		prefetch(lossy_row(ARRIVAL_COSTS_TABLE, p->parsed.hash));
	asked = asked_as(p);
	if (config.front)
		timestamp_arrival(&p->rx, &p->parsed, asked > MAYBE_ASKED, asked != NOT_ASKED);
	if (asked <= MAYBE_ASKED)
		return 0;
	sent = take_host_interest(asked);
	if (config.front) {
		cost_arrive(&p->cost, p->rx.face, p->parsed.ulc, sent);
		cost_learn(&p->cpu.sampler, &p->cost, &p->rx, p->parsed.hash);
		lossy_put(ARRIVAL_COSTS_TABLE, p->parsed.hash,
			  (struct lossy_entry){ p->rx.now, p->cost.judged ?: 1 }, p->rx.now);
	}
	return 0;
}

/* An Interest on its way up: records its selectors, which say what its answer will be good for. */
STAGE int front_miss(struct packet *p)
{
	u64 expiry, name;
	bool fresh;

	if (!p || !config.front)
		return 0;
	if (config.follows && p->rx.face)
		pit_withdraw(&p->pit, &p->rx, &p->parsed);
	expiry = expiry_of(&p->rx, &p->parsed);
	name = hash_less_digest(&p->rx, &p->parsed);
	fresh = p->parsed.flags & MUST_BE_FRESH && name == p->parsed.hash;
	record_wanted(&p->rx, name, fresh, expiry);
	if (p->parsed.flags & CAN_BE_PREFIX) {
		record_wanted(&p->rx, p->parsed.hash ^ AS_PREFIX, fresh, expiry);
		expect_longer_names(expiry);
	}
	return 0;
}
