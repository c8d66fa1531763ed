/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Counters by face, and events for whoever is watching. */
#pragma once

#include "packet.h"

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, MAX_FACES);
	__type(key, u32);
	__type(value, struct counters);
} counters SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 16);
} events SEC(".maps");

#define COUNT(face, field, n)                                    \
	do {                                                     \
		struct counters *c_ = array_at(&counters, face); \
		if (c_)                                          \
			c_->field += (n);                        \
	} while (0)

INLINE void count_packet(struct packet *p, const enum hook hook, enum reason reason)
{
	struct counters *face = array_at(&counters, p->is.face);
	u64 index = opaque(reason);

	if (face && index < REASONS) {
		face->packets[hook][index]++;
		face->cost_saved += p->is.saved;
	}
	if (unlikely(knob(KNOB_TRACE))) {
		struct event event = { hook, reason, p->is.face, p->is.out };

		bpf_ringbuf_output(&events, &event, sizeof(event), BPF_RB_NO_WAKEUP);
	}
}
