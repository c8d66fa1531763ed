/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Counters by face. */
#pragma once

#include "node.h"

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, MAX_FACES);
	__type(key, u32);
	__type(value, struct counters);
} counters SEC(".maps");

#define COUNT(face, field, n)                                    \
	do {                                                     \
		struct counters *c_ = array_at(&counters, face); \
		if (c_)                                          \
			c_->field += (n);                        \
	} while (0)
