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

STAGE int trace(struct packet *p, enum hook hook, enum reason reason, u32 one_in)
{
	struct event *event;
	u64 len;

	if (!p || bpf_get_prandom_u32() % one_in)
		return 0;
	event = (void *)p->frame - sizeof(*event);
	*event = (struct event){
		.time = bpf_ktime_get_ns(),
		.frame_len = p->frame_len,
		.name = p->is.name,
		.name_len = p->is.name_len,
		.vlan = p->link >> 16,
		.hook = hook,
		.reason = reason,
		.face = p->is.face,
		.out = p->is.out,
		.type = p->is.type,
	};
	len = opaque(max(p->frame_len, p->is.name + p->is.name_len));
	if (len > MAX_FRAME)
		len = MAX_FRAME;
	bpf_ringbuf_output(&events, event, sizeof(*event) + len, BPF_RB_NO_WAKEUP);
	return 0;
}

INLINE void count_packet(struct packet *p, const enum hook hook, enum reason reason)
{
	struct counters *face = array_at(&counters, p->is.face);
	u64 index = opaque(reason), one_in = knob(KNOB_TRACE);

	if (face && index < REASONS) {
		face->packets[hook][index]++;
		face->cost_saved += p->is.saved;
	}
	if (unlikely(one_in))
		trace(p, hook, reason, one_in);
}
