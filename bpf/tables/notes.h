/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What was last seen of a name. A note is a hash's upper half and a value, and may be overwritten.
 */
#pragma once

#include "../rx/rx.h"

enum note {
	NOTE_ASKED,
	NOTE_COST,
	NOTES
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, NOTES); /* the loader sets a power of two */
	__type(key, u32);
	__type(value, u64);
} notes SEC(".maps");

INLINE u64 *note_at(u64 content, enum note which)
{
	return array_at(&notes, (content * NOTES + which) & (config.notes - 1));
}

INLINE void note(u64 content, enum note which, u32 value)
{
	u64 *word = note_at(content, which);

	if (word)
		WRITE_ONCE(*word, content >> 32 << 32 | value);
}

/* Returns 0 if there is none. */
INLINE u32 note_of(u64 content, enum note which)
{
	u64 *word = note_at(content, which), value = word ? READ_ONCE(*word) : 0;

	return value >> 32 == content >> 32 ? value : 0;
}

INLINE u32 microseconds(void)
{
	return bpf_ktime_get_ns() / 1000;
}

INLINE void note_asked(u64 content, const struct face *face)
{
	note(content, NOTE_ASKED, face->timed ? microseconds() ?: 1 : 1);
}
