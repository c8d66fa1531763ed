//go:build ignore

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The datapath.
 *
 *   Interest → parse → store ──hit──→ reply (ULC 0, the requester's PitToken)
 *                        └─miss→ route? ──yes→ pending table → out of the route's face
 *                                   └─no→ the host's own stack, untouched
 *
 *   Data → parse → pending? ──no→ the host's own stack, untouched
 *                     └─yes→ ULC += face cost → sample to the agent → admit? → every waiting face
 *
 * XDP and TC run the same stages. XDP changes nothing, not even a counter, unless it finishes
 * with the packet; otherwise TC starts afresh.
 */
#include "frame.h"
#include "parse.h"
#include "pending.h"
#include "route.h"
#include "store.h"

char _license[] SEC("license") = "Dual MIT/GPL";

/* What a hook makes of a frame that it cannot send. */
INLINE enum reason unsent(const enum hook hook)
{
	return hook == HOOK_XDP ? DEFER : SEND_FAILED;
}

/* Answers from the store, or returns CONTINUE. */
INLINE enum reason reply(void *ctx, const enum hook hook, struct packet *p)
{
	struct found found = {};
	struct entry *entry = store_find(p, &found);
	u32 header_len, len, cost;

	if (!entry)
		return CONTINUE;
	if (!can_reach(hook, p, p->is.face))
		return DEFER;
	len = READ_ONCE(entry->len);
	cost = entry->cost;
	requester(p, &p->to);
	header_len = build_header(p, T_DATA, len, entry->sum, 0);
	if (!header_len)
		return OVERSIZED;
	if (!frame_write(ctx, hook, p, header_len, entry->data, len, config.max_data))
		return unsent(hook);
	if (unlikely(!store_intact(p, entry, &found)))
		return frame_restore(ctx, hook, p) ? CONTINUE : SEND_FAILED;

	store_touch(&found);
	p->is.out = p->is.face;
	p->is.saved = cost;
	return HIT;
}

/* Chooses p->to for a miss, or says why it goes nowhere. */
STAGE int next_hop(struct packet *p)
{
	enum reason reason = name_check(p);
	struct face *face;

	if (!p || reason)
		return reason;
	p->to.face = route_lookup(p);
	face = face_at(p->to.face);
	if (!p->to.face)
		return NO_ROUTE;
	if (p->is.hop_limit && *byte_at(p, p->is.hop_limit) == 1)
		return HOP_LIMIT;
	if (p->is.body_len > face->mtu)
		return face->mtu ? OVERSIZED : FACE_DOWN;
	return CONTINUE;
}

INLINE enum reason forward(void *ctx, const enum hook hook, struct packet *p)
{
	enum reason reason = next_hop(p);

	if (reason)
		return reason;
	if (!can_reach(hook, p, p->to.face))
		return DEFER;
	reason = pending_add(p);
	if (reason)
		return reason;
	if (p->is.hop_limit) {
		--*byte_at(p, p->is.hop_limit);
		p->is.sum = 0;
	}
	if (!frame_write_body(ctx, hook, p, header_for_body(p)))
		return SEND_FAILED;
	p->is.out = p->to.face;
	COUNT(p->to.face, interests_sent, 1);
	return FORWARDED;
}

INLINE enum reason unsolicited(struct packet *p)
{
	enum reason flaw = name_check(p);

	return flaw == MALFORMED || flaw == SCOPE ? flaw : UNSOLICITED;
}

INLINE void add_face_cost(struct packet *p)
{
	p->is.ulc = cost_add(p->is.ulc, face_at(p->is.face)->cost);
}

/* Learns from Data that was waited for, under the name in p->key. */
STAGE int learn(struct packet *p)
{
	if (!p)
		return 0;
	COUNT(p->is.face, cost_paid, face_at(p->is.face)->cost);
	cost_sample(p);
	if (p->key.len != p->is.name_len) {
		store_admit(p);
		p->key = (struct key){ p->hash, p->is.name_len };
	}
	if (store_admit(p))
		COUNT(p->is.face, admitted, 1);
	else
		COUNT(p->is.face, not_admitted, 1);
	return 0;
}

/* XDP has one frame to give, so it takes only Data that one face waits for. */
INLINE enum reason deliver_one(struct xdp_md *xdp, struct packet *p)
{
	struct place first = p->taken;
	struct key key = p->key;
	u32 header_len;

	pending_address(p, first);
	if (!can_reach(HOOK_XDP, p, p->to.face))
		goto defer;
	if (pending_take(p)) {
		pending_put_back(p->taken);
		goto defer;
	}
	header_len = header_for_body(p);
	if (!header_len || !frame_write_body(xdp, HOOK_XDP, p, header_len))
		goto defer;
	p->key = key;
	learn(p);
	pending_remove(first);
	p->is.out = p->to.face;
	COUNT(p->to.face, data_sent, 1);
	return DELIVERED;
defer:
	pending_put_back(first);
	return DEFER;
}

/* The last face gets the skb itself, and the others get clones. */
static long deliver_next(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	u32 header_len;
	bool more;

	pending_address(p, p->taken);
	pending_remove(p->taken);
	more = index < MAX_WAITERS - 1 && pending_take(p);
	header_len = header_for_body(p);
	if (header_len && frame_write_body(loop->ctx, HOOK_TC, p, header_len) &&
	    (!more || frame_clone(loop->ctx, p->to.face))) {
		COUNT(p->to.face, data_sent, 1);
		p->is.out = more ? 0 : p->to.face;
		loop->result = DELIVERED;
	}
	return more ? 0 : 1;
}

INLINE enum reason deliver_all(struct __sk_buff *skb, struct packet *p)
{
	struct loop loop = { .p = p, .ctx = skb, .result = SEND_FAILED };

	learn(p);
	bpf_loop(MAX_WAITERS, deliver_next, &loop, 0);
	return loop.result;
}

INLINE enum reason on_interest(void *ctx, const enum hook hook, struct packet *p)
{
	return reply(ctx, hook, p) ?: forward(ctx, hook, p);
}

INLINE enum reason on_data(void *ctx, const enum hook hook, struct packet *p)
{
	if (!pending_take(p))
		return unsolicited(p);
	add_face_cost(p);
	return hook == HOOK_XDP ? deliver_one(ctx, p) : deliver_all(ctx, p);
}

INLINE int ingress(void *ctx, const enum hook hook, u32 len, u64 ifindex, u32 vlan)
{
	struct packet *p = array_at(&packets, hook);
	enum reason reason = OVERSIZED;

	if (!p)
		return hook == HOOK_XDP ? XDP_PASS : TC_ACT_UNSPEC;
	p->is = (struct parsed){};
	p->now = bpf_jiffies64();
	if (frame_load(ctx, hook, p, len))
		reason = parse_link(p, ifindex << 32 | vlan << 16) ?: parse_ndn(p);
	if (!reason)
		reason = p->is.type == T_INTEREST ? on_interest(ctx, hook, p) :
						    on_data(ctx, hook, p);
	if (hook != HOOK_XDP || reason < NOT_NDN)
		count_packet(p, hook, reason);
	return frame_verdict(ctx, hook, p, reason);
}

/* A function of its own, so that other traffic does not pay for its stack and registers. */
STAGE int xdp_ndn(struct xdp_md *xdp)
{
	/* Of a frame in several buffers this sees the first, finds it cut short, and passes. */
	return ingress(xdp, HOOK_XDP, xdp_len(xdp), xdp->ingress_ifindex, 0);
}

SEC("xdp.frags")
int xdp_ingress(struct xdp_md *xdp)
{
	if (is_ndn((void *)(long)xdp->data, (void *)(long)xdp->data_end))
		return xdp_ndn(xdp);
	COUNT(0, packets[HOOK_XDP][NOT_NDN], 1);
	return XDP_PASS;
}

SEC("tc")
int tc_ingress(struct __sk_buff *skb)
{
	u32 headers = min(skb->len, MAX_LINK_HEADERS);

	if (unlikely(skb->data_end - skb->data < headers))
		bpf_skb_pull_data(skb, headers);
	if (is_ndn((void *)(long)skb->data, (void *)(long)skb->data_end))
		return ingress(skb, HOOK_TC, skb->len, skb->ifindex,
			       skb->vlan_present ? skb->vlan_tci & VLAN_ID : 0);
	return TC_ACT_UNSPEC;
}
