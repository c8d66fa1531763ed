//go:build ignore

/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The datapath.
 *
 *   Interest → parse → CS ──hit──→ reply (ULC 0, the requester's PitToken)
 *                      └─miss→ FIB ──route→ PIT → out of the next hop's face
 *                               └─none→ the host's own stack, untouched
 *
 *   Data → parse → PIT ──no entry→ the host's own stack, untouched
 *                   └─match→ ULC += face cost → sample for the EWMA → admit? → every downstream
 *
 * XDP and TC run the same stages. XDP changes nothing, not even a counter, unless it finishes
 * with the packet; otherwise TC starts afresh.
 */
#include "pipeline/data.h"
#include "pipeline/front_departure.h"
#include "pipeline/hit.h"
#include "pipeline/icmp.h"
#include "pipeline/interest.h"
#include "pipeline/lease.h"
#include "pipeline/outcome.h"
#include "pipeline/reliability.h"
#include "pipeline/xdp_first.h"

char _license[] SEC("license") = "Dual MIT/GPL";

/* Functions of their own, so that the deep calls of one do not stand on the other's stack. */
STAGE int tc_reply(struct __sk_buff *skb, struct packet *p)
{
	return p ? reply(skb, HOOK_TC, p) : MALFORMED;
}

STAGE int tc_reply_in_parts(struct __sk_buff *skb, struct packet *p)
{
	return p ? reply_in_parts(skb, HOOK_TC, p) : MALFORMED;
}

STAGE int xdp_reply_in_parts(struct xdp_md *xdp, struct packet *p)
{
	return p ? reply_in_parts(xdp, HOOK_XDP, p) : MALFORMED;
}

INLINE enum reason on_interest(void *ctx, const enum hook hook, struct packet *p)
{
	enum reason reason = CONTINUE;

	if (store_may_answer(&p->parsed))
		reason = hook == HOOK_XDP ? reply(ctx, hook, p) : tc_reply(ctx, p);
	if (reason == IN_PARTS)
		reason = hook == HOOK_XDP ? xdp_reply_in_parts(ctx, p) : tc_reply_in_parts(ctx, p);
	if (hook == HOOK_XDP)
		return reason ?: xdp_miss(ctx, p);
	if (reason != HIT)
		p->tx.probe = 0;
	if (reason && likely(!p->tx.probe))
		return reason;
	reason = tc_miss(ctx, p);
	return p->tx.probe ? HIT : reason; /* it is a hit wherever it goes */
}

INLINE enum reason on_data(void *ctx, const enum hook hook, struct packet *p)
{
	prefetch_for_data(p);
	pit_answer_from(&p->pit, p->rx.face);
	if (!config.router || !take_in_record(p))
		return hook == HOOK_XDP ? DEFER : unsolicited(p);
	cost_arrive(&p->cost, p->rx.face, p->parsed.ulc,
		    settings_of(p->rx.face)->rtt ? rtt_start(p->pit.key.hash) : 0);
	return hook == HOOK_XDP ? deliver_one(ctx, p) : deliver_all(ctx, p);
}

STAGE int tc_data(struct __sk_buff *skb, struct packet *p)
{
	return p ? on_data(skb, HOOK_TC, p) : MALFORMED;
}

INLINE enum reason on_packet(void *ctx, const enum hook hook, struct packet *p)
{
	enum reason reason = set_aside(&p->rx.frame, &p->parsed);

	if (unlikely(reason))
		return flaw_in_name(p) == MALFORMED ? MALFORMED : reason;
	if (unlikely(p->parsed.type == T_DATA))
		return hook == HOOK_XDP ? on_data(ctx, hook, p) : tc_data(ctx, p);
	if (unlikely(p->parsed.flags & IS_NACK))
		return hook == HOOK_XDP ? DEFER : relay_nack(ctx, p);
	return on_interest(ctx, hook, p);
}

/* Takes what xdp_first, which answers the fast-path Interest, has left. */
STAGE int xdp_second(struct xdp_md *xdp, enum progress progress)
{
	struct packet *p = array_at(&packets, HOOK_XDP);
	enum reason reason;

	if (!p)
		return XDP_PASS;
	clear_rare_fields(&p->parsed);
	if (progress != UNREAD) {
		STOP_BEFORE(STAGE_PIT, XDP_DROP);
		reason = progress == FOUND ? xdp_reply_in_parts(xdp, p) : CONTINUE;
		return xdp_finish(xdp, p, reason ?: xdp_miss(xdp, p));
	}
	__builtin_memset(&p->parsed, 0, FAST_PATH_PART);
	if (parse_frame(xdp, HOOK_XDP, p))
		return XDP_PASS;
	STOP_BEFORE(STAGE_PIT, XDP_DROP);
	return xdp_finish(xdp, p, on_packet(xdp, HOOK_XDP, p));
}

/* One after the other, since older kernels allow no deeper calls. */
INLINE int xdp_ndn(struct xdp_md *xdp)
{
	struct xdp_md *volatile kept = xdp; /* in a register, other traffic would pay to save it */
	int verdict = xdp_first(xdp);

	return likely(verdict < UNREAD) ? verdict : xdp_second(kept, verdict);
}

/* The kernel takes a VLAN tag off between here and TC, so tagged frames are TC's. */
SEC("xdp.frags")
int xdp_ingress(struct xdp_md *xdp)
{
	struct buffer b = buffer_of(xdp, HOOK_XDP);
	enum traffic traffic = traffic_in(b, config.watching);

	if (traffic == TRAFFIC_NDN)
		return xdp_ndn(xdp);
	if (unlikely(traffic == TRAFFIC_UNTOLD) ? xdp_is_other_traffic(xdp) :
						  WORD(u16, b.data + ETH_TYPE) != TYPE_VLAN)
		COUNT(0, packets[HOOK_XDP][NOT_NDN], 1);
	return XDP_PASS;
}

SEC("tc")
int tc_ingress(struct __sk_buff *skb)
{
	struct packet *p = array_at(&packets, HOOK_TC);
	enum reason reason;

	if (!p)
		return TC_ACT_UNSPEC;
	if (!skb_is_ndn(skb, config.watching)) {
		if (config.router && config.has_udp &&
		    unlikely(icmp_quote_at(buffer_of(skb, HOOK_TC))))
			on_icmp_error(skb, p);
		return TC_ACT_UNSPEC;
	}
	reason = begin(skb, HOOK_TC, p, skb->len, skb_link(skb)) ?:
			 identify(p)				 ?:
								   parse_skb(skb, p);
	if (unlikely(reason == TO_REASSEMBLE))
		reason = on_fragment(skb, p);
	else if (needs_lease(&p->rx))
		reason = check_lease(skb, p, reason);
	if (config.listens)
		reason = on_new_sender(p, reason);
	if (!reason) {
		reason = on_packet(skb, HOOK_TC, p);
		if (unlikely(reason == QUEUED)) {
			/* NFD would send it again, were later packets acknowledged before it. */
			if (p->parsed.flags & RELIABLE)
				settle_link(skb, p, AGGREGATED);
			return frame_verdict(skb, HOOK_TC, &p->tx, AGGREGATED);
		}
		if (reason >= NOT_NDN && reason != MALFORMED && !(p->parsed.flags & IS_NACK))
			p->parsed.type == T_DATA ? front_arrival(p) : front_miss(p);
	}
	if (unlikely(reason >= LOOP)) {
		refuse(skb, p, reason);
		if (!p->tx.kept_from_host && !p->tx.for_host && reason != BAD_CHECKSUM)
			spare_icmp(skb, p);
	}
	if (unlikely(p->parsed.flags & RELIABLE))
		settle_link(skb, p, reason);
	count_packet(skb, HOOK_TC, p, reason);
	return frame_verdict(skb, HOOK_TC, &p->tx, reason);
}

SEC("tc")
int tc_dequeue(struct __sk_buff *skb)
{
	return end_wait(skb);
}

/*
 * Attached only where there may be a forwarder or a lease. What came in by an interface is not the
 * host's own.
 */
SEC("tc")
int tc_egress(struct __sk_buff *skb)
{
	enum reason reason = FRAGMENT;
	struct packet *p;

	if (skb->ingress_ifindex || !skb_is_ndn(skb, true) ||
	    !(p = array_at(&packets, HOOK_EGRESS)))
		return TC_ACT_UNSPEC;
	if (p->assembly.gathering && (reason = gather(skb, &p->assembly, &p->rx)) == FRAGMENT)
		reassemble(&p->assembly, &p->rx, &p->parsed, false);
	if (reason == REASSEMBLING)
		return TC_ACT_UNSPEC;
	if (reason) {
		if (begin(skb, HOOK_EGRESS, p, skb->len, skb_link(skb)))
			return TC_ACT_UNSPEC;
		mirror((void *)p->rx.frame.bytes); /* so that it finds its face */
		if (config.leases && is_from_agent(skb))
			return on_agent_datagram(skb, p);
	}
	if (config.watching)
		front_departure(skb, p);
	return TC_ACT_UNSPEC;
}
