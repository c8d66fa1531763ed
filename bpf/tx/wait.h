/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * How an Interest waits. The node has a veth pair of its own, whose htb qdisc has a class for each
 * flow. All classes send at one rate, so an Interest is padded to the length that holds the next
 * one back for as long as is wanted. The far end cuts it to size, and has it arrive again.
 * internal/node/attach/queue.go makes the pair.
 */
#pragma once

#include <linux/pkt_cls.h>

#include "../core/node.h"

#define WAIT_CLASSES 256
#define BYTE_TIME    100    /* ns */
#define WAITED	     0x4e44 /* an skb's tc_index, which nothing else in the kernel reads by then */

/* The end of the padding. */
struct ticket {
	u32 ifindex, len;
};

/* Queues a copy of the frame, and says whether it could. */
STAGE int make_wait(struct __sk_buff *skb, u32 class, u32 time)
{
	struct ticket ticket = { skb->ifindex, skb->len };
	u32 queue = runtime_setting(SETTING_WAIT_QUEUE), priority = skb->priority,
	    len = max(min(time / BYTE_TIME, MAX_PACKET), ticket.len + sizeof(ticket));
	bool queued;

	if (!queue || bpf_skb_change_tail(skb, len, 0))
		return false;
	skb->priority = 1 << 16 | (class + 1);
	skb->tc_index = WAITED;
	queued = !bpf_skb_store_bytes(skb, len - sizeof(ticket), &ticket, sizeof(ticket), 0) &&
		 !bpf_clone_redirect(skb, queue, 0);
	skb->priority = priority;
	skb->tc_index = 0;
	bpf_skb_change_tail(skb, ticket.len, 0);
	return queued;
}

/* At the far end. What the host itself sends there, such as IPv6 might, has no ticket. */
INLINE int end_wait(struct __sk_buff *skb)
{
	struct ticket ticket;

	if (bpf_skb_load_bytes(skb, skb->len - sizeof(ticket), &ticket, sizeof(ticket)) ||
	    skb->tc_index != WAITED || bpf_skb_change_tail(skb, ticket.len, 0))
		return TC_ACT_SHOT;
	return bpf_redirect(ticket.ifindex, BPF_F_INGRESS);
}

/* It tells only once, since the reply may come to another node of this machine. */
INLINE bool has_waited(struct __sk_buff *skb)
{
	if (skb->tc_index != WAITED)
		return false;
	skb->tc_index = 0;
	return true;
}
