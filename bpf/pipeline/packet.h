/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The packet in hand: one member for each stage, which that stage's header declares. Only the
 * pipeline sees the whole, and it hands each stage the members that it may use.
 */
#pragma once

#include "../face/on_demand.h"
#include "../rx/gather.h"
#include "../rx/fast_path.h"
#include "../store/store.h"
#include "../pit/retry.h"
#include "../pit/satisfy.h"
#include "../front/freshness.h"
#include "../tx/send.h"

/* What outlives a packet. */
struct cpu {
	struct face_hints hints __attribute__((aligned(64)));
	struct sampler sampler;
};

struct packet {
	struct parsed parsed;
	struct cursor cursor;
	struct cost cost;
	struct next_hops hops;
	struct pit_lookup pit;
	struct admit admit;
	struct departure departure;
	struct assembly assembly;
	struct tx tx;
	struct cpu cpu;
	struct rx rx;
};

_Static_assert(offsetof(struct packet, rx) == RX_OFFSET, "RX_OFFSET follows the stages' state");

/* What a step hands to bpf_loop, which takes only a pointer to the stack. */
struct loop {
	struct packet *p;
	struct __sk_buff *skb;
	long result;
};

INLINE enum reason begin(void *ctx, const enum hook hook, struct packet *p, u32 len, u64 link)
{
	if (hook != HOOK_XDP) /* which counts nothing that it has not parsed */
		p->parsed = (struct parsed){};
	p->cost.tally = (struct tally){};
	tx_begin(&p->tx);
	return rx_load(ctx, hook, &p->rx, len, link) ? CONTINUE : OVERSIZED;
}

/* Reads the frame as far as its NDN bytes, and finds its face. */
INLINE enum reason identify(struct packet *p)
{
	enum reason reason = parse_link(&p->rx, &p->cursor);

	if (unlikely(!p->rx.key.link))
		return reason;
	p->rx.face = face_of(&p->cpu.hints, &p->rx.key);
	if (config.on_demand)
		check_on_demand(&p->rx);
	if (likely(face_at(channel_of(p->rx.face))->address.mtu))
		return reason;
	return p->rx.face ? FACE_DOWN : NO_FACE;
}

INLINE enum reason parse(struct packet *p)
{
	return parse_ndn(&p->rx, &p->parsed, &p->cursor);
}

/* Data can pass through XDP uncopied if its name is in hand, and it has no checksum. */
INLINE bool may_stay_in_place(const struct packet *p)
{
	return p->parsed.type == T_DATA && !p->rx.udp &&
	       p->parsed.name + p->parsed.name_len <= SHORT_COPY &&
	       p->parsed.body + p->parsed.body_len == p->rx.len && !longer_names_expected(&p->rx);
}

/* The same as parse, on the fast path, for a packet that is still in the frame as it came. */
INLINE enum reason parse_frame(void *ctx, const enum hook hook, struct packet *p)
{
	struct cursor start = p->cursor;

	if (config.test_full_parser ||
	    unlikely(!parse_fast(buffer_of(ctx, hook), &p->rx, &p->parsed, &p->cursor))) {
		p->cursor = start;
		p->parsed = (struct parsed){};
		return rx_complete(ctx, hook, &p->rx) ? parse(p) : OVERSIZED;
	}
	if (hook == HOOK_XDP && p->rx.rest && !may_stay_in_place(p) &&
	    !rx_complete(ctx, hook, &p->rx))
		return OVERSIZED;
	p->parsed.hash = name_hash(name_of(&p->rx, &p->parsed), p->parsed.name_len);
	return p->rx.udp ? check_udp(&p->rx, &p->parsed) : CONTINUE;
}

STAGE int parse_skb(struct __sk_buff *skb, struct packet *p)
{
	return p ? parse_frame(skb, HOOK_TC, p) : MALFORMED;
}

INLINE enum reason flaw_in_name(struct packet *p)
{
	return name_flaw(&p->rx, &p->parsed, &p->cursor);
}

/* If the fragment completes a packet, parses that. A datagram may hold an NDNLP fragment. */
INLINE enum reason reassemble_packet(struct packet *p, bool claimed)
{
	enum reason reason = reassemble(&p->assembly, &p->rx, &p->parsed, claimed);

	if (reason)
		return reason;
	if (!p->rx.fragment.ip)
		return parse_body(&p->rx.frame, &p->parsed, &p->cursor);
	p->parsed = (struct parsed){};
	return identify(p) ?: parse(p);
}

/* Runs a callback for each prefix of a Data, while a CanBePrefix Interest may be waiting. */
INLINE void each_prefix(struct loop *loop, void *callback)
{
	if (!longer_names_expected(&loop->p->rx))
		return;
	enter_name(&loop->p->parsed, &loop->p->cursor);
	bpf_loop(MAX_ROUTED_NAME / 2, callback, loop, 0);
}

/* Claims a record that the Data or Nack in hand satisfies. */
INLINE bool take_in_record(struct packet *p)
{
	return pit_take(&p->pit, &p->rx, &p->parsed, &p->cursor);
}

INLINE bool is_awaited(struct packet *p)
{
	return pit_peek(&p->pit, &p->rx, &p->parsed, &p->cursor);
}

/* Says whether the store wants the Data. */
INLINE bool propose(struct packet *p, struct key key, u64 fresh_until)
{
	p->admit.fresh_until = fresh_until;
	p->admit.key = key;
	if (key.len != p->parsed.name_len)
		p->admit.key.hash = hash_as_prefix(key.hash);
	p->admit.key.hash = hash_for_forwarder(p->admit.key.hash, p->admit.forwarder);
	p->admit.cost = p->cost.judged;
	return store_wants(&p->admit, &p->rx, &p->parsed);
}

INLINE bool offer(struct packet *p, struct key key, u64 fresh_until)
{
	return propose(p, key, fresh_until) && store_write(&p->admit, &p->rx, &p->parsed);
}

INLINE void count_offer(struct packet *p, bool admitted)
{
	struct counters *face = counters_of(p->rx.face);

	if (!face)
		return;
	if (admitted)
		face->admitted++;
	else
		face->not_admitted++;
	p->cost.tally.request = p->admit.request;
	count_request(face, p->admit.request);
}

/* Whether the host's forwarder would leave it to IP to fragment a large packet for a face. */
INLINE bool fragments_by_ip(const struct face *face)
{
	return face->address.kind != FACE_ETHER &&
	       (face->frag_mode ?: runtime_setting(SETTING_FRAG_MODE)) == FRAG_IP;
}

/* Sends the body in hand to tx.to, with the link-layer fields that tx has. */
INLINE bool send_body(void *ctx, const enum hook hook, struct packet *p, bool last)
{
	const struct face *face = face_at(p->tx.to.face);

	if (!may_send(face, p->rx.now) || is_channel(face) || !face_exists(p->tx.to.face))
		return false;
	if (face->address.kind != FACE_ETHER && !rx_complete(ctx, hook, &p->rx))
		return false;
	p->tx.body = p->parsed.body;
	p->tx.body_len = p->parsed.body_len;
	p->tx.sum = face->address.kind == FACE_ETHER ? 0 : body_sum(&p->rx, &p->parsed);
	p->tx.last = last && !(p->parsed.flags & RELIABLE); /* see reliability.h */
	p->tx.by_ip = config.follows && fragments_by_ip(face);
	if (hook == HOOK_XDP)
		return send_from_xdp(ctx, &p->tx, &p->rx, face, !p->parsed.hop_limit);
	copy_words(&p->tx.parts, &p->parsed.parts, 16);
	return send_from_tc(ctx, &p->tx, &p->rx, face);
}

/* The same, with the fields that travel on with the packet. */
INLINE bool send_on(void *ctx, const enum hook hook, struct packet *p, bool last)
{
	u32 flags = p->parsed.flags;

	p->tx.fields = p->parsed.type == T_DATA ? WITH_ULC | (flags & (NO_CACHE | MARKED)) :
						  flags & (IS_NACK | MARKED);
	p->tx.ulc = p->cost.ulc;
	p->tx.nack = p->parsed.nack;
	p->tx.mark = p->parsed.mark;
	if (config.follows && p->parsed.type == T_DATA &&
	    unlikely(face_at(p->tx.to.face)->mark_due)) {
		face_at(p->tx.to.face)->mark_due = false;
		p->tx.fields |= MARKED;
		p->tx.mark = 1;
	}
	return send_body(ctx, hook, p, last);
}
