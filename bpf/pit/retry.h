/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Where an Interest goes whose name is pending, under NFD's best-route strategy. */
#pragma once

#include "../fib/fib.h"
#include "insert.h"

/* Looks up one hop's out-record. */
STAGE int check_tried(struct next_hops *hops, struct pit_lookup *pit, const struct rx *rx,
		      const struct parsed *parsed, u32 nth)
{
	const struct record *record;

	if (!hops || !pit || !rx || !parsed)
		return 0;
	nth = masked(nth, MAX_NEXT_HOPS - 1);
	pit->upstream = hops->route.hops[nth];
	pit_find(pit, rx, parsed);
	record = pit->out.state ? record_at(pit->out.slot) : NULL;
	hops->tried[masked(nth, MAX_NEXT_HOPS - 1)] = 0;
	if (!record || !is_pending(&record->out, rx) || pit->upstream == rx->face)
		return 0;
	hops->tried[masked(nth, MAX_NEXT_HOPS - 1)] = ~((u32)rx->now - record->out.at);
	if (!pit->latest_hop || (int)(record->out.at - pit->latest.at) > 0) {
		pit->latest = record->out;
		pit->latest_hop = pit->upstream;
	}
	return 0;
}

/* It waits for the hop that was asked last, unless it is due to go on: then to the next. */
STAGE u32 retry_hop(struct next_hops *hops, struct pit_lookup *pit, const struct rx *rx,
		    const struct parsed *parsed)
{
	if (!hops || !pit || !rx || !parsed)
		return 0;
	pit->latest_hop = 0;
	for (u64 i = 0; i < MAX_NEXT_HOPS && READ_ONCE(hops->route.hops[i]); i++)
		check_tried(hops, pit, rx, parsed, i);
	if (pit->latest_hop && is_up(face_at(pit->latest_hop), rx->now) &&
	    !should_forward(pit, rx, &pit->latest, expiry_of(rx, parsed)))
		return pit->latest_hop;
	pit->renewals = pit->latest_hop ? pit->latest.renewals + 1 : 0;
	return least_troubled(hops, rx, true);
}
