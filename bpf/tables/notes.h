/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What was last seen of a name. A note is a hash's upper half and a value, and may be overwritten.
 */
#pragma once

#include "../rx/rx.h"

enum note {
	NOTE_ASKED,   /* when, in microseconds, an Interest went upstream */
	NOTE_EXPIRES, /* when that Interest does, if it is the host's */
	NOTE_COST,    /* of the Data that came for it */
	NOTE_OTHER,   /* under a hash of more than the name, by whoever made that hash */
	NOTES
};

/*
 * Sets the notes of a name that is asked for as a prefix apart from those of Data with that name.
 */
#define AS_PREFIX GOLDEN
/* And those of the host's Interests from those of the node's. */
#define BY_HOST (GOLDEN << 1)

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, NOTES); /* the loader sets a power of two */
	__type(key, u32);
	__type(value, u64);
} notes SEC(".maps");

INLINE u64 *note_at(u64 content, enum note which)
{
	/* Only a front cache notes costs, and only a timed face reads when it was asked. */
	if (config.few_notes)
		return array_at(&notes,
				(content * 2 + (which == NOTE_EXPIRES)) & (config.notes - 1));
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

/* A time in jiffies as a note's value, which is never 0. It rounds down. */
INLINE u32 noted(u64 now)
{
	return (u32)now ?: ~0U;
}

/* Whether such a time is still to come. */
INLINE bool is_ahead(u32 time, u64 now)
{
	return time && (int)(time - (u32)now) > 0;
}

INLINE u32 microseconds(void)
{
	return bpf_ktime_get_ns() / 1000;
}

INLINE void note_asked(u64 content, const struct face *face)
{
	note(content, NOTE_ASKED, face->timed ? microseconds() ?: 1 : 1);
}
