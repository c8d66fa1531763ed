/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What comes back from upstream: Data and its fragments, for the faces that wait. */
#pragma once

#include "front_arrival.h"
#include "lease.h"
#include "nack.h"

INLINE void prefetch_for_data(const struct packet *p)
{
	if (!config.router)
		return;
	pit_prefetch(&p->parsed);
	store_prefetch(&p->admit, p->parsed.hash);
}

INLINE enum reason unsolicited(struct packet *p)
{
	enum reason flaw = flaw_in_name(p);

	return flaw == MALFORMED || flaw == SCOPE ? flaw : UNSOLICITED;
}

/*
 * Whether the host may have asked for the Data too. The node sends no PitToken, so one is a sign.
 */
INLINE bool may_be_shared(struct packet *p)
{
	return config.watching &&
	       unlikely((!config.front && p->parsed.token_len) ||
			(runtime_setting(SETTING_HOST_UNTIL) > p->rx.now && asked_as(p)));
}

INLINE bool host_asked(struct __sk_buff *skb, struct packet *p)
{
	enum forwarder forwarder = may_be_shared(p) ? forwarder_for(skb, &p->rx) : FORWARDER_ABSENT;

	return forwarder == FORWARDER_UNKNOWN ? asked_as(p) : forwarder == FORWARDER_PRESENT;
}

/* Rounded down, so that nothing stale passes for fresh. */
INLINE u64 fresh_from_now(const struct packet *p)
{
	return p->parsed.period ? p->rx.now + jiffies(p->parsed.period) : 0;
}

/* What a router fetches is stored for the peers of the same forwarder as the face that asked. */
INLINE u32 forwarder_of_downstream(const struct packet *p)
{
	const struct record *record = record_at(p->pit.taken.slot);

	return record ? face_at(downstream_of(record) ?: upstream_of(record))->forwarder : 0;
}

/* Says whether the store wants the Data. Only a name that an Interest had in full is checked. */
STAGE int judge(struct packet *p, bool checked)
{
	STOP_BEFORE(STAGE_ULC, false);
	if (!p)
		return false;
	if (settings_of(p->rx.face)->rtt)
		lossy_delete(ROUND_TRIPS_TABLE, p->pit.key.hash);
	if (config.front)
		p->admit.forwarder = forwarder_of_downstream(p);
	cost_learn(&p->cpu.sampler, &p->cost, &p->rx, p->parsed.hash);
	STOP_BEFORE(STAGE_ADMIT, false);
	p->admit.request = UNGATED;
	return !(p->pit.selectors & WITH_PARAMETERS) && (checked || !flaw_in_name(p)) &&
	       propose(p, whole_name(&p->parsed), fresh_from_now(p));
}

/* Learns from Data that was waited for under a name of some length. */
INLINE void learn(void *ctx, const enum hook hook, struct packet *p, u32 asked_len)
{
	bool stored = judge(p, asked_len == p->parsed.name_len);

	if (stored && hook == HOOK_XDP)
		stored = store_write_from_xdp(ctx, &p->admit, &p->rx, &p->parsed);
	else if (stored)
		stored = store_write(&p->admit, &p->rx, &p->parsed);
	count_offer(p, stored);
}

STAGE int keep_for_prefix(struct packet *p, u64 hash, u32 len)
{
	if (p && len != p->pit.stored_prefix && !flaw_in_name(p)) {
		p->pit.stored_prefix = len;
		offer(p, (struct key){ hash, len }, fresh_from_now(p));
	}
	return 0;
}

static long keep_under_key_name(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct key key;

	if (!next_prefix(&p->rx, &p->parsed, &p->cursor, &key))
		return 1;
	/* Two components are left: the issuer and the version. */
	if (skip_component(&p->rx.frame, skip_component(&p->rx.frame, p->cursor.at)) !=
	    p->cursor.end)
		return 0;
	p->pit.stored_prefix = key.len;
	offer(p, key, fresh_from_now(p));
	return 1;
}

/* A validator asks for a certificate by its key's name, with CanBePrefix. */
STAGE int keep_certificate(struct packet *p)
{
	if (!p || flaw_in_name(p) || p->pit.selectors & WITH_PARAMETERS)
		return 0;
	enter_name(&p->parsed, &p->cursor);
	return bpf_loop(MAX_NAME / 2, keep_under_key_name, &(struct loop){ .p = p }, 0);
}

/* Takes out a record that waited under a name. */
INLINE void erase_in_record(struct packet *p, struct slot_ref slot_ref, struct key key)
{
	if (unlikely(key.len < p->parsed.name_len))
		keep_for_prefix(p, key.hash, key.len);
	pit_erase(slot_ref, p->pit.selectors, &p->rx, &p->parsed);
}

/* XDP has one frame to give, so it takes only Data that one face waits for. */
INLINE enum reason deliver_one(struct xdp_md *xdp, struct packet *p)
{
	struct slot_ref first = p->pit.taken;
	struct key key = p->pit.key;

	record_target(&p->tx.to, first.slot);
	if (p->parsed.flags & (RELIABLE | IS_KEY) || !can_xmit(HOOK_XDP, &p->rx, p->tx.to.face) ||
	    may_be_shared(p) || is_awaited(p) || !send_on(xdp, HOOK_XDP, p, true)) {
		pit_put_back(first);
		return DEFER;
	}
	learn(xdp, HOOK_XDP, p, key.len);
	erase_in_record(p, first, key);
	COUNT(p->tx.to.face, data_sent, 1);
	return DELIVERED;
}

/* As in NFD, Data does not go back by the face that it came by. */
static long deliver_next(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	bool more;

	record_target(&p->tx.to, p->pit.taken.slot);
	if (unlikely(p->pit.purpose == FOR_PROBE))
		COUNT(p->rx.face, cost_probed, p->cost.ulc);
	erase_in_record(p, p->pit.taken, p->pit.key);
	more = index < MAX_DOWNSTREAMS - 1 && take_in_record(p);
	if (!p->tx.to.face || p->tx.to.face == p->rx.face) {
		loop->result = DELIVERED;
	} else if (first_for_face(&p->pit, &p->tx.to, more) &&
		   send_on(loop->skb, HOOK_TC, p, !more)) {
		COUNT(p->tx.to.face, data_sent, 1);
		loop->result = DELIVERED;
	}
	return more ? 0 : 1;
}

/* Serves p->pit.taken, and then every other record that the Data satisfies. */
INLINE enum reason deliver_all(struct __sk_buff *skb, struct packet *p)
{
	struct loop loop = { .p = p, .skb = skb, .result = SEND_FAILED };

	/* The copy arrives once nobody here waits for it, and so goes to the host. */
	if (host_asked(skb, p))
		bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
	learn(skb, HOOK_TC, p, p->pit.key.len);
	if (unlikely(p->parsed.flags & IS_KEY))
		keep_certificate(p);
	begin_delivery(&p->pit);
	bpf_loop(MAX_DOWNSTREAMS, deliver_next, &loop, 0);
	return loop.result;
}

/*
 * Takes a fragment. The first tells whether the Data is waited for; fragments of anything else also
 * go to the host, as do fragments that overtake the first.
 */
STAGE int take_fragment(struct __sk_buff *skb, struct packet *p)
{
	bool claimed = false;
	enum reason start;

	if (!p)
		return FRAGMENT;
	pit_answer_from(&p->pit, p->rx.face);
	start = parse_data_start(&p->rx, &p->parsed, &p->cursor);
	if (start == OVERSIZED)
		return start;
	if (!start) {
		if (config.router && (is_awaited(p) || digest_is_awaited(&p->rx, &p->parsed)))
			claimed = !host_asked(skb, p);
		else
			front_arrival(p);
	}
	return config.router ? reassemble_packet(p, claimed) : FRAGMENT;
}

/*
 * Whether a datagram reassembled from IP fragments is only the forwarder's, and so needs no lease.
 * The host has had the other fragments, and would answer the loss of the last with an ICMP error.
 */
STAGE int is_left_to_forwarder(struct __sk_buff *skb, struct packet *p)
{
	if (!p || p->parsed.flags & IS_NACK || forwarder_for(skb, &p->rx) != FORWARDER_PRESENT)
		return false;
	pit_answer_from(&p->pit, p->rx.face);
	return p->parsed.type != T_DATA ||
	       !(is_awaited(p) || digest_is_awaited(&p->rx, &p->parsed));
}

/*
 * Returns CONTINUE with a whole packet in hand. An IP datagram may itself hold an NDNLP fragment. A
 * forwarder has had an Interest's other fragments, and so gets the last.
 */
INLINE enum reason on_fragment(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason = TO_REASSEMBLE;

	if (p->rx.fragment.ip)
		reason = take_fragment(skb, p);
	if (needs_lease(&p->rx))
		reason = !reason && is_left_to_forwarder(skb, p) ? UNLEASED :
								   check_lease(skb, p, reason);
	if (reason == TO_REASSEMBLE)
		reason = take_fragment(skb, p);
	if (!reason && p->parsed.type == T_INTEREST && !(p->parsed.flags & IS_NACK) &&
	    (is_open(p->rx.face) || forwarder_for(skb, &p->rx) == FORWARDER_PRESENT))
		return FRAGMENT;
	return reason == TO_REASSEMBLE ? FRAGMENT : reason;
}
