/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Tables that forget. An entry is a 32-bit value under a hash, and the time until which it matters.
 * It can still be read after that. A full row forgets the entry that matters for the shortest time,
 * and remembers until when what it has forgotten mattered: so a reader that finds nothing can tell
 * "there was none" from "I cannot know", and each table's owner says what is safe then.
 */
#pragma once

#include "counters.h"

#define LOSSY_WAYS 7
#define KIND_BITS  6 /* of a value, the lowest, by which an owner may sort what is forgotten */
#define TIME_BITS  40
#define TIME_MASK  ((1ULL << TIME_BITS) - 1)

/* Each word of a way has bits of the hash, so a way that is half written matches nothing. */
struct lossy_row {
	u64 values[LOSSY_WAYS]; /* the hash's lower half, above the value */
	u64 forgotten;
	u64 times[LOSSY_WAYS]; /* its next 24 bits, above the time */
	u64 forgotten_kinds;   /* a bit for each */
};

struct lossy_table {
	void *rows;
	enum table number;
};

/* Declares a map, which the loader sizes if the node uses it, and NAME_TABLE to pass around. */
#define LOSSY_TABLE(name, NAME)                    \
	struct {                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY);  \
		__uint(map_flags, BPF_F_MMAPABLE); \
		__uint(max_entries, 1);            \
		__type(key, u32);                  \
		__type(value, struct lossy_row);   \
	} name SEC(".maps");                       \
	static const struct lossy_table NAME##_TABLE = { &name, TABLE_##NAME }

/* Sets what is kept of a name as a prefix apart from what is kept of Data with that name. */
#define AS_PREFIX GOLDEN

struct lossy_entry {
	u64 until; /* 0 if there is no entry */
	u32 value;
};

INLINE struct lossy_row *lossy_row(struct lossy_table table, u64 hash)
{
	return array_at(table.rows, hash_scale(hash, config.lossy_rows[table.number]));
}

STAGE u32 lossy_way(const struct lossy_row *row, u64 hash)
{
#pragma unroll
	for (u32 way = 0; row && way < LOSSY_WAYS; way++)
		if (READ_ONCE(row->values[way]) >> 32 == (u32)hash)
			return way;
	return LOSSY_WAYS;
}

INLINE struct lossy_entry lossy_get(struct lossy_table table, u64 hash)
{
	const struct lossy_row *row = lossy_row(table, hash);
	u64 way = masked(lossy_way(row, hash), LOSSY_WAYS), value, time;

	if (!row || way == LOSSY_WAYS)
		return (struct lossy_entry){};
	value = READ_ONCE(row->values[way]) ^ hash << 32;
	time = READ_ONCE(row->times[way]) ^ hash >> 32 << TIME_BITS;
	if (value >> 32 | time >> TIME_BITS)
		return (struct lossy_entry){};
	return (struct lossy_entry){ time, value };
}

/* Until when a forgotten entry with this hash could have mattered. */
INLINE u64 lossy_forgotten(struct lossy_table table, u64 hash)
{
	const struct lossy_row *row = lossy_row(table, hash);

	return row ? READ_ONCE(row->forgotten) : 0;
}

/* The same, if an entry of any of some kinds is among those forgotten. */
INLINE u64 lossy_forgotten_of(struct lossy_table table, u64 hash, u64 kinds)
{
	const struct lossy_row *row = lossy_row(table, hash);

	return row && READ_ONCE(row->forgotten_kinds) & kinds ? READ_ONCE(row->forgotten) : 0;
}

INLINE void forget(struct lossy_row *row, u64 until, u32 value)
{
	u64 kind = 1ULL << value % (1 << KIND_BITS);

	if (!(row->forgotten_kinds & kind))
		__sync_fetch_and_or(&row->forgotten_kinds, kind);
	raise_to(&row->forgotten, until);
}

/* Returns until when the entry that it forgot for this one mattered, or 0. */
STAGE u64 lossy_write(struct lossy_row *row, u64 hash, u64 until, u32 value)
{
	u64 way = masked(lossy_way(row, hash), LOSSY_WAYS), time, lost = 0, old;

	if (!row)
		return 0;
	time = hash >> 32 << TIME_BITS | min(until, TIME_MASK);
	if (way == LOSSY_WAYS) {
		lost = ~0ULL;
#pragma unroll
		for (u32 i = 0; i < LOSSY_WAYS; i++)
			lost = opaque(min(lost, (READ_ONCE(row->times[i]) & TIME_MASK) << 3 | i));
		way = masked(lost, LOSSY_WAYS);
		old = READ_ONCE(row->times[way]);
		lost = old & TIME_MASK;
		if (lost)
			forget(row, lost, row->values[way]);
		if (__sync_val_compare_and_swap(&row->times[way], old, time) != old) {
			forget(row, until, value); /* another CPU came first */
			return until;
		}
	}
	WRITE_ONCE(row->times[way], time);
	WRITE_ONCE(row->values[way], hash << 32 | value);
	return lost;
}

INLINE void lossy_put(struct lossy_table table, u64 hash, struct lossy_entry entry, u64 now)
{
	if (lossy_write(lossy_row(table, hash), hash, entry.until ?: 1, entry.value) > max(now, 1))
		count_overflow(table.number);
}

INLINE void lossy_delete(struct lossy_table table, u64 hash)
{
	struct lossy_row *row = lossy_row(table, hash);
	u64 way = masked(lossy_way(row, hash), LOSSY_WAYS);

	if (row && way != LOSSY_WAYS) {
		WRITE_ONCE(row->values[way], 0);
		WRITE_ONCE(row->times[way], 0);
	}
}
