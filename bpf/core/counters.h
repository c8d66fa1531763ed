/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Counters by face. */
#pragma once

#include "node.h"

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, u32);
	__type(value, struct counters);
} counters SEC(".maps");

INLINE struct counters *counters_of(u32 face)
{
	return array_at(&counters, channel_of(face));
}

#define COUNT(face, field, n)                            \
	do {                                             \
		struct counters *c_ = counters_of(face); \
		if (c_)                                  \
			c_->field += (n);                \
	} while (0)

/* For what belongs to no face. */
#define COUNT_FOR_NODE(field)                                 \
	do {                                                  \
		struct counters *c_ = array_at(&counters, 0); \
		if (c_)                                       \
			c_->field++;                          \
	} while (0)

INLINE void count_request(struct counters *face, enum request request)
{
	face->effective += request & EFFECTIVE;
	face->noneffective += request / NONEFFECTIVE;
}

STAGE int count_overflow(u64 table)
{
	struct counters *node = array_at(&counters, 0);

	if (node && table < TABLES)
		node->overflows[table]++;
	return 0;
}
