/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The ranks that sets can have: all that the store sees of this folder. */
#pragma once

#include "content.h"
#include "gdsf.h"
#include "lcu.h"
#include "lfu.h"
#include "lru.h"
#include "utility.h"

/* A pinned node knows its rank by its place here, so new ones go last. */
#define EACH_RANK(X, ...)       \
	X(lru, __VA_ARGS__)     \
	X(lfu, __VA_ARGS__)     \
	X(lcu, __VA_ARGS__)     \
	X(utility, __VA_ARGS__) \
	X(gdsf, __VA_ARGS__)

/* The values of config.rank, which the loader finds by name. An LRU map and a plan have no sets. */
#define RANK_NUMBER(name, ...) RANK_##name,
enum rank_number {
	RANK_own = 255, /* a policy file; see store/own.h */
	RANK_lrumap = 0,
	RANK_plan,
	EACH_RANK(RANK_NUMBER)
} *const exported_ranks __attribute__((unused));

/* Calls an INLINE function with the node's rank first. The verifier drops the other copies. */
#define RANK_CALL(name, function, ...) config.rank == RANK_##name ? function(&name, __VA_ARGS__):
#define WITH_RANK(...)		       (EACH_RANK(RANK_CALL, __VA_ARGS__) 0)
