/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What became of a packet: a count, and an event for whoever is watching. */
#pragma once

#include "packet.h"

/* Whoever watches brings the ring. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, u32);
	__array(
		values, struct {
			__uint(type, BPF_MAP_TYPE_RINGBUF);
			__uint(max_entries, 1 << 16);
		});
} events SEC(".maps");

/* A tracer renews its lease while it lives. The first packet after that ends turns tracing off. */
STAGE int trace(struct packet *p, enum hook hook, enum reason reason, u64 lease)
{
	u64 *setting = array_at(&runtime_settings, SETTING_TRACE),
	    *lost = array_at(&runtime_settings, SETTING_EVENTS_LOST);
	struct event *event;
	void *ring;
	u64 len;

	if (!p || !setting || !lost)
		return 0;
	if (p->rx.now > lease >> TRACE_SHIFT) {
		__sync_val_compare_and_swap(setting, lease, 0);
		return 0;
	}
	if (bpf_get_prandom_u32() % (lease & ((1 << TRACE_SHIFT) - 1)) ||
	    !(ring = array_at(&events, 0)))
		return 0;
	event = (void *)p->rx.frame.bytes - sizeof(*event);
	*event = (struct event){
		.time = bpf_ktime_get_ns(),
		.frame_len = p->rx.len,
		.name = p->parsed.name,
		.name_len = p->parsed.name_len,
		.vlan = p->rx.link >> 16,
		.hook = hook,
		.reason = reason,
		.face = channel_of(p->rx.face),
		.out = channel_of(p->tx.out),
		.type = p->parsed.type,
		.face_high = channel_of(p->rx.face) >> 8,
		.out_high = channel_of(p->tx.out) >> 8,
		.request = p->cost.tally.request,
		.ewma = p->parsed.name ? cost_ewma(p->parsed.hash, 0) : 0,
		.ulc = reason == HIT ? p->cost.tally.saved : p->cost.ulc,
		.has_ulc = reason == HIT || p->cost.tally.arrived,
	};
	len = opaque(max(p->rx.len, p->parsed.name + p->parsed.name_len));
	if (len > MAX_FRAME)
		len = MAX_FRAME;
	if (bpf_ringbuf_output(ring, event, sizeof(*event) + len, BPF_RB_NO_WAKEUP))
		__sync_fetch_and_add(lost, 1);
	return 0;
}

INLINE void count_packet(void *ctx, const enum hook hook, struct packet *p, enum reason reason)
{
	struct counters *face = counters_of(p->rx.face);
	u64 index = opaque(reason), lease = runtime_setting(SETTING_TRACE);

	if (face && index < REASONS) {
		face->packets[hook][index]++;
		if (reason == HIT) {
			face->cost_saved += p->cost.tally.saved;
			face->bytes_served += p->cost.tally.served;
			count_request(face, p->cost.tally.request);
		}
	}
	if (unlikely(lease) && rx_complete(ctx, hook, &p->rx))
		trace(p, hook, reason, lease);
}

/* What XDP does not finish with, it passes uncounted. */
INLINE int xdp_finish(struct xdp_md *xdp, struct packet *p, enum reason reason)
{
	if (reason >= LOOP && reason != SEND_FAILED)
		return XDP_PASS;
	count_packet(xdp, HOOK_XDP, p, reason);
	return frame_verdict(xdp, HOOK_XDP, &p->tx, reason);
}
