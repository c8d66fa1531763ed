/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * How a router gets its leases: the agent's sockets stand in for a forwarder's.
 *
 *   datagram with no lease → the host's stack → the agent's socket
 *   the agent's probe      → the host's stack → egress: grant a lease to send, and drop it
 *   the agent's echo       → the host's stack → egress: grant both, and turn it back to ingress
 *
 * So the datagram is served after all, having passed every rule in both directions. The agent also
 * probes by itself: for next hops, and for faces that wait for Data.
 */
#pragma once

#include "listen.h"

/* Marks the agent's sending sockets. Only a privileged process can give a socket such a priority.
 */
#define LEASE_PRIORITY 0x4e444e4c
#define PROBE_SIZE     2 /* an idle packet, which no peer minds should it leave by another way */

/* Its receiving sockets, for IPv4 and IPv6. They leave the map as they close. */
struct {
	__uint(type, BPF_MAP_TYPE_SOCKMAP);
	__uint(max_entries, 2);
	__type(key, u32);
	__type(value, u64);
} lease_sockets SEC(".maps");

/* Whether the sender needs a router's lease. A front cache has its own for its forwarder's peers.
 */
INLINE bool needs_lease(const struct rx *rx)
{
	return is_filtered(rx->udp) && (config.router || !config.front) && !is_open(rx->face) &&
	       !is_leased(&face_at(rx->face)->lease, rx->now);
}

/* A datagram that came in IP fragments goes up whole, since the stack would lose its socket. */
INLINE bool hand_to_agent(struct __sk_buff *skb, struct packet *p)
{
	struct bpf_sock *socket = array_at(&lease_sockets, (u16)p->rx.key.link == FACE_UDP6);
	bool handed;

	if (!socket)
		return false;
	handed = (!p->rx.widest || frame_restore(skb, HOOK_TC, &p->tx, &p->rx)) &&
		 !bpf_sk_assign(skb, socket, 0);
	bpf_sk_release(socket);
	return p->tx.for_host = handed;
}

/* Takes what parsing a whole datagram found, and returns the same if the sender has a lease. */
STAGE int check_lease(struct __sk_buff *skb, struct packet *p, enum reason reason)
{
	struct face *face;

	if (!p || (reason != CONTINUE && reason != TO_REASSEMBLE))
		return reason;
	face = face_at(p->rx.face);
	if (is_new_sender(&p->rx) && reason != TO_REASSEMBLE && !is_sound_interest(p, reason))
		return reason;
	if (face_table.policy == POLICY_LEASED && agent_runs(p->rx.now) && hand_to_agent(skb, p)) {
		face->lease.asked = p->rx.now;
		return UNLEASED;
	}
	if (!is_known(&face->lease, p->rx.now))
		return UNLEASED;
	/* So that it gets its Data, also from the next agent's node. */
	grant_lease(&face->lease, p->rx.now, false);
	return reason;
}

INLINE bool is_from_agent(struct __sk_buff *skb)
{
	struct bpf_sock *socket = skb->sk;

	socket = socket ? bpf_sk_fullsock(socket) : NULL;
	return socket && socket->priority == LEASE_PRIORITY;
}

/* Takes a probe or an echo, or an IP fragment of one, and returns the verdict. It is mirrored. */
STAGE int on_agent_datagram(struct __sk_buff *skb, struct packet *p)
{
	enum reason reason;
	bool probe;

	if (!p)
		return TC_ACT_SHOT;
	reason = identify(p);
	probe = reason != TO_REASSEMBLE && p->cursor.end - p->cursor.at == PROBE_SIZE;
	if (p->rx.face && (!is_new_sender(&p->rx) || accept_sender(p)))
		grant_lease(&face_at(p->rx.face)->lease, p->rx.now, !probe);
	else if (p->rx.key.link)
		return TC_ACT_SHOT;
	if (probe || !frame_store(skb, HOOK_TC, 0, p->rx.frame.bytes,
				  min(p->rx.len, MAX_LINK_HEADERS), MAX_LINK_HEADERS))
		return TC_ACT_SHOT;
	return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
}
