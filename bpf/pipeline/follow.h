/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What a front cache may do in its forwarder's place: answer the peers that the forwarder answers,
 * and, if it follows the forwarder's routes, forward for them.
 */
#pragma once

#include "../front/host_interests.h"
#include "packet.h"

/* Whether a face is served only as long as the host's forwarder serves it too. */
INLINE bool follows_forwarder(const struct face *face)
{
	return config.front && (!config.router || config.follows || face->on_demand);
}

/* An Interest that goes up for want of a lease asks for one. XDP leaves that to TC. */
STAGE int has_front_lease(const struct rx *rx)
{
	struct face *face;

	if (!rx)
		return false;
	face = face_at(rx->face);
	if (face->expires <= rx->now)
		return false;
	if (!is_filtered(rx->udp) || is_leased(&face->lease, rx->now))
		return true;
	if (!agent_runs(rx->now))
		return is_known(&face->lease, rx->now);
	if (rx->hook == HOOK_TC)
		face->lease.asked = rx->now;
	return false;
}

/* Whether the forwarder gets the sender's frames before TC does. */
INLINE bool is_tapped(const struct rx *rx)
{
	return !rx->udp && settings_of(rx->face)->tapped &&
	       (!config.router || follows_forwarder(face_at(rx->face)));
}

/* Whether the forwarder has used a face, or been handed an Interest for it, in the last second. */
INLINE bool seems_busy(const struct face *face, u64 now)
{
	return face->seen + config.hz > now || (u32)now - face->handed < config.hz;
}

/* Whether the forwarder serves the sender, and has itself lately sent by the hop that it would
 * choose. */
INLINE bool may_forward_for(const struct packet *p)
{
	u32 first = p->hops.route.hops[0];
	const struct face *from = face_at(p->rx.face),
			  *to = face_at(first != p->rx.face ? first : p->tx.to.face);

	/* A retransmission for another hop is left to TC, by when a tap has had it. */
	if (is_tapped(&p->rx) && (p->rx.hook == HOOK_TC || p->hops.route.hops[1]))
		return false;
	return face_table.routes_until > p->rx.now && !is_channel(from) && !from->address.group &&
	       !(p->parsed.flags & RELIABLE) && has_front_lease(&p->rx) &&
	       to->expires > p->rx.now && to->forwarder == from->forwarder;
}

/*
 * Whether an Interest that has a followed route is the forwarder's even so. Whichever of the two
 * has a name pending gets its retransmissions, since only it knows where they have been. And a
 * forwarder closes a face that seems idle.
 */
STAGE int is_for_forwarder(struct packet *p)
{
	struct face *from, *to;
	struct key key;

	if (!p)
		return true;
	from = face_at(p->rx.face);
	to = face_at(p->tx.to.face);
	key = whole_name(&p->parsed);
	if (!may_forward_for(p) || wanted(&p->rx, key.hash) ||
	    host_asked_for(key.hash, p->rx.now) > MAYBE_ASKED)
		return true;
	if ((seems_busy(from, p->rx.now) && seems_busy(to, p->rx.now)) || may_hold(&p->rx, &key))
		return false;
	if (p->rx.hook == HOOK_TC)
		from->handed = to->handed = p->rx.now;
	return true;
}

/*
 * Looks at the qdisc that the answer will meet, as for a hit, since only now does the skb lead to
 * it. The face's next Data carries any mark.
 */
STAGE int queue_is_full(struct __sk_buff *skb, struct packet *p)
{
	enum bypass why;

	if (!p || !settings_of(p->rx.face)->queue_limit)
		return false;
	p->tx.pace = (struct pace){ .bytes = MAX_PACKET, .frames = 1 };
	why = pace_hit(skb, &p->rx, &p->tx.pace);
	if (p->tx.pace.mark)
		face_at(p->rx.face)->mark_due = true;
	return why;
}
