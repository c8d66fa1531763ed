/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The node as a whole: its configuration, runtime settings and clock. */
#pragma once

#include "types.h"

/* Weak, so that clang does not take it for zeros, yet may keep what it has read. */
const struct config config __weak;

/* A variable and not an array map: every stage wants a face, and this way finding one is free. */
struct face_table face_table SEC(".data.faces");

/* Face 0 stands for none. */
INLINE struct face *face_at(u32 id)
{
	return (struct face *)opaque((u64)face_table.faces) + (opaque(id) & config.face_mask);
}

/* The configured face that stands for a face in the counters and in its settings. */
INLINE u32 channel_of(u32 id)
{
	return config.on_demand ? face_at(id)->channel : id;
}

INLINE const struct settings *settings_of(u32 id)
{
	return &face_at(channel_of(id))->settings;
}

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, SETTINGS);
	__type(key, u32);
	__type(value, u64);
} runtime_settings SEC(".maps");

INLINE u64 runtime_setting(enum setting which)
{
	u64 *value = array_at(&runtime_settings, which);

	return value ? READ_ONCE(*value) : 0;
}

/* It writes only a change, so that CPUs keep the word in their caches. */
INLINE void set_runtime_setting(enum setting which, u64 to)
{
	u64 *value = array_at(&runtime_settings, which);

	if (value && READ_ONCE(*value) != to)
		WRITE_ONCE(*value, to);
}

INLINE void raise_to(u64 *word, u64 to)
{
	for (u32 try = 0; word && try < 8; try++) {
		u64 old = READ_ONCE(*word);

		if (old >= to || __sync_val_compare_and_swap(word, old, to) == old)
			break;
	}
}

STAGE int raise_runtime_setting(enum setting which, u64 to)
{
	raise_to(array_at(&runtime_settings, which), to);
	return 0;
}

/* Time is in jiffies, which cost a load where nanoseconds would cost as much as a lookup. */
INLINE u64 jiffies(u64 ms)
{
	return min(ms, 1ULL << 40) * config.hz / 1000;
}

/* Orders loads with loads, and anything with later stores. BPF has no fence but an atomic. */
INLINE void fence(void)
{
	u64 word = 0;

	barrier();
	if (config.weak_memory)
		__sync_lock_test_and_set((volatile u64 *)&word, 1);
	barrier();
}

#define MAX_SPINS 4096

struct locking {
	u32 *lock;
	long held;
};

static long try_again(u32 index, struct locking *l)
{
	if (!try_lock(l->lock))
		return 0;
	l->held = true;
	return 1;
}

/* For a lock that is held for one packet, by a CPU that nothing preempts. It may yet give up. */
INLINE bool lock(u32 *word)
{
	struct locking locking = { word, try_lock(word) };

	if (unlikely(!locking.held))
		bpf_loop(MAX_SPINS, try_again, &locking, 0);
	return locking.held;
}

INLINE void unlock(u32 *lock)
{
	fence();
	WRITE_ONCE(*lock, 0);
}
