/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What a Data's size means to the store: the room that it takes, and what its w̄ counts for. */
#pragma once

#include "../policy/costs.h"

/* Nine cache lines: the least that hold an entry and its whole name. */
#define BLOCK 576

INLINE u32 blocks_for(u32 len)
{
	return (sizeof(struct entry) + len + BLOCK - 1) / BLOCK;
}

INLINE u32 bytes_held(u32 len)
{
	if (config.own_bytes)
		return len > config.overhead ? len - config.overhead : 1;
	return blocks_for(len) * BLOCK;
}

/*
 * Turns w̄ into the saving for each config.unit bytes held. A slot or an element of the LRU map
 * holds that many, whatever is in it. The coin goes by size only where costs do.
 */
INLINE u64 weigh(u64 ewma, u32 len, const bool for_rank)
{
	u32 saves = config.unit, holds = config.unit;

	if (!config.per_byte && !(config.shards && for_rank))
		return ewma;
	if (config.per_byte)
		saves = len > config.overhead ? len - config.overhead : 1;
	if (config.shards)
		holds = bytes_held(len);
	return min(ewma * saves / holds, (1ULL << EWMA_BITS) - 1);
}
