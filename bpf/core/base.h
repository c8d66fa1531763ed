/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What every stage needs: kernel types, and ways to talk to the compiler and the verifier. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_endian.h>

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;

#define INLINE static __always_inline

/*
 * A STAGE is a global function. The verifier checks it once, however many paths call it, which is
 * what keeps the programs small to verify. In return it returns a scalar and tests its pointers
 * for NULL. It is weak so that clang assumes no more of it than the verifier does.
 *
 * A chain of calls must stay within 8 frames and 512 bytes of stack, and Linux 6.1 rounds each
 * frame up to 32 bytes. A newer kernel may accept what that one refuses, so run `make vmtest`.
 */
#define STAGE __noinline __weak

#define GOLDEN 0x9e3779b97f4a7c15 /* a multiplier that spreads bits */

#define likely(x)   __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)

#define READ_ONCE(x)	 (*(volatile typeof(x) *)&(x))
#define WRITE_ONCE(x, v) (*(volatile typeof(x) *)&(x) = (v))

/* Names and headers lie at any offset; every supported CPU loads such words directly. */
#define WORD(type, ptr) (*(type __attribute__((may_alias)) *)(ptr))

/* Hides a value from clang, which otherwise checks one register and then uses another. */
INLINE u64 opaque(u64 v)
{
	asm volatile("" : "+r"(v));
	return v;
}

/* Bounds a value in a way that the verifier sees, even where clang knows it to be needless. */
INLINE u64 masked(u64 v, const u32 mask)
{
	return opaque(v) & mask;
}

/* The same for a limit that is no power of two. A value that is not below it becomes 0. */
INLINE u64 below(u64 v, u64 limit)
{
	asm volatile("if %0 < %1 goto +1; %0 = 0" : "+&r"(v) : "r"(limit));
	return v;
}

/*
 * Marks where a stage's work begins. In a copy that bench loads to time the earlier stages, the
 * function returns here. For a node the loader makes these no-ops, which the verifier removes: a
 * test of config would leave its load behind. See internal/node/datapath/stops.go.
 */
#define STOP_BEFORE(stage, result) \
	asm volatile("if r10 != %0 goto +2; r0 = %1; exit" ::"i"(stage), "i"(result) : "memory")

INLINE u64 min(u64 a, u64 b)
{
	return a < b ? a : b;
}

INLINE u64 max(u64 a, u64 b)
{
	return a > b ? a : b;
}

/* The first n bytes of a little-endian word, for n below 8. */
INLINE u64 first_bytes(u64 word, u32 n)
{
	return word & ((1ULL << 8 * n) - 1);
}

INLINE void copy_words(void *to, const void *from, const u32 bytes)
{
#pragma unroll
	for (u32 i = 0; i < bytes; i += 8)
		WORD(u64, to + i) = WORD(u64, from + i);
}

INLINE void *array_at(void *map, u32 index)
{
	return bpf_map_lookup_elem(map, &index);
}

/* Starts a cache line on its way. BPF has no prefetch, but loads that lie together wait together.
 */
INLINE void prefetch(const void *line)
{
	if (line)
		READ_ONCE(*(const u8 *)line);
}

/* Maps a hash to a number below count, by its upper half. */
INLINE u32 hash_scale(u64 hash, u32 count)
{
	return (hash >> 32) * count >> 32;
}

INLINE bool try_lock(u32 *lock)
{
	return !__sync_val_compare_and_swap(lock, 0, 1);
}
