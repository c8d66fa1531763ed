/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What the host's forwarder has asked for upstream. A router that lost such a note would keep the
 * Data from the host, so a name has several places side by side: its hash with other low bits.
 */
#pragma once

#include "notes.h"

#define AWAITED_WAYS 4

/* Returns the hash under which a live Interest for a name is noted, or 0. */
INLINE u64 awaited_as(u64 name, u64 now)
{
#pragma unroll
	for (u32 way = 0; way < AWAITED_WAYS; way++)
		if (is_ahead(note_of(name ^ way, NOTE_EXPIRES), now))
			return name ^ way;
	return 0;
}

/* The same for a place that no live Interest has, or else the name's first. */
INLINE u64 free_place(u64 name, u64 now)
{
#pragma unroll
	for (u32 way = 0; way < AWAITED_WAYS; way++) {
		u64 *word = note_at(name ^ way, NOTE_EXPIRES);

		if (word && !is_ahead(READ_ONCE(*word), now))
			return name ^ way;
	}
	return name;
}

STAGE int note_awaited(const struct rx *rx, u64 name, u64 expiry)
{
	if (!rx)
		return 0;
	name = awaited_as(name, rx->now) ?: free_place(name, rx->now);
	note_asked(name, face_at(rx->face));
	if (!is_ahead(note_of(name, NOTE_EXPIRES), expiry))
		note(name, NOTE_EXPIRES, noted(expiry));
	return 0;
}
