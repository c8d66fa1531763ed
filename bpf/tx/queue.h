/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The host's own queue: whether it has room for a hit, and whether the hit is to be marked. */
#pragma once

#include "../core/node.h"

#define MS 1000000ULL

/* NFD's threshold and interval. */
#define MARK_BYTES    65536
#define MARK_INTERVAL (100 * MS)
#define SOCKET_BYTES  262144 /* are left for the forwarder, which can queue no more */

/* A hit that asks to be sent, and the answer. */
struct pace {
	u64 name;
	u64 lifetime; /* of its Interest, in ms */
	u32 bytes, frames;
	u32 mark;
};

/* A neighbour's part in the queue. */
struct share {
	u64 turn_ends; /* the bytes that the qdisc will have sent when it is through what it held */
	u32 this_turn, last_turn; /* its bytes in each */
	u64 next_mark;
	u32 marks;
	u32 refused; /* the qdisc has dropped a frame of its in this turn */
};

INLINE u64 kernel_word(u64 address, const u32 size)
{
	u64 word = 0;

	bpf_probe_read_kernel(&word, size, (void *)address);
	return word;
}

/* One of so many, by the hash of the skb, which a reply that is made of it keeps. */
INLINE u32 by_hash(struct __sk_buff *skb, u32 count)
{
	return count > 1 ? (u64)bpf_get_hash_recalc(skb) * count >> 32 : 0;
}

/* The queue that XPS gives this CPU in the first traffic class, or -1. */
INLINE u32 xps_queue(struct __sk_buff *skb, u64 dev)
{
	const struct xps_offsets *at = &config.xps;
	u64 maps = at->dev_maps ? kernel_word(dev + at->dev_maps, 8) : 0, index, map;

	if (!maps)
		return -1;
	index = bpf_get_smp_processor_id() * kernel_word(maps + at->maps_classes, 2);
	if (!(map = kernel_word(maps + at->maps_by_cpu + 8 * index, 8)))
		return -1;
	index = by_hash(skb, kernel_word(map + at->map_len, 4));
	return kernel_word(map + at->map_queues + 2 * index, 2);
}

/* The qdisc that a reply to this skb will meet. No helper tells, so this follows netdev_pick_tx. */
STAGE u64 qdisc_for(struct __sk_buff *skb)
{
	const struct offsets *at = &config.offsets;
	u64 dev = kernel_word(opaque((u64)skb) + at->skb_dev, 8);
	u32 count = kernel_word(dev + at->dev_queue_count, 4), queue = 0;

	if (count > 1 && (queue = xps_queue(skb, dev)) >= count)
		queue = skb->queue_mapping ? (skb->queue_mapping - 1) % count : by_hash(skb, count);
	return kernel_word(
		kernel_word(dev + at->dev_queues, 8) + queue * at->queue_size + at->queue_qdisc, 8);
}

/* The root of a number below 2^16, in 16ths. */
INLINE u32 root_of(u32 n)
{
	u32 root = 16 + n;

#pragma unroll
	for (u32 i = 0; i < 10; i++)
		root = (root + 256 * n / root) / 2;
	return root;
}

/*
 * As NFD does: once the queue has been long for an interval, and then ever more often. But NFD's
 * queue has no end, and a qdisc's has. A window in slow start doubles while the first mark crosses
 * the queue, so that mark comes at a quarter of the limit at the latest. Interests that found no
 * room would wait behind the forwarder's small socket, time out, and be answered twice.
 */
INLINE bool mark_due(struct share *share, u32 queued, u32 limit, u64 now)
{
	if (queued <= MARK_BYTES) {
		share->next_mark = share->marks = 0;
		return false;
	}
	if (!share->next_mark)
		share->next_mark = now + MARK_INTERVAL;
	if (now < share->next_mark && (share->marks || queued < limit / 4))
		return false;
	share->marks = min(share->marks + 1, 0xfffe);
	share->next_mark = now + 16 * MARK_INTERVAL / root_of(share->marks + 1);
	return true;
}

/*
 * Whether the qdisc has room. Only the neighbour's own bytes in it earn marks, not other traffic's.
 * The limit is the whole queue's. One for each flow, as fq has, shows only by a refusal; after that
 * a hit of several frames waits for the next turn, or its first ones would take each slot that
 * frees.
 */
STAGE int queue_takes(u64 qdisc, struct share *share, struct pace *pace, u32 limit, u64 now)
{
	u32 backlog = kernel_word(qdisc + config.offsets.qdisc_backlog, 4);
	u64 sent;

	if (!share || !pace || (!backlog && !share->this_turn))
		return true;
	if (backlog && backlog + pace->bytes > limit - min(SOCKET_BYTES, limit / 2))
		return false;
	sent = kernel_word(qdisc + config.offsets.qdisc_bytes, 8);
	/* Unsigned, so that a new qdisc, which counts from 0, ends the turn too. */
	if (share->turn_ends - sent - 1 >= backlog) {
		share->turn_ends = sent + backlog;
		share->last_turn = share->this_turn;
		share->this_turn = share->refused = 0;
	}
	if (share->refused && pace->frames > 1)
		return false;
	share->this_turn = backlog ? share->this_turn + pace->bytes : 0;
	pace->mark |=
		mark_due(share, min(backlog, max(share->last_turn, share->this_turn)), limit, now);
	return true;
}
