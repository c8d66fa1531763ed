/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Leases. XDP and TC come before the host's firewall, routes and IPsec, and do not interpret them.
 * Where the host has any such policy, a UDP peer is served only for a short while after the host's
 * own stack has let a packet pass. pipeline/lease.h asks for a router, front_departure.h for a
 * front cache.
 */
#pragma once

#include "table.h"

#define LEASE_MS 2500
#define RENEW_MS 500 /* before its end, a packet goes up to renew it, */
#define ASK_MS	 250 /* and again so often */

/* With no agent, nobody can tell that the policy has changed. Peers of late ride out a restart. */
#define AGENT_MS 1000 /* after its last heartbeat it is gone */
#define GRACE_MS 10000
#define KNOWN_MS 60000

INLINE bool is_filtered(bool udp)
{
	return config.leases && unlikely(face_table.policy != POLICY_NONE) && udp;
}

INLINE bool agent_runs(u64 now)
{
	return face_table.heartbeat + jiffies(AGENT_MS) > now;
}

INLINE bool lease_runs(u64 until, u64 now)
{
	return face_table.policy == POLICY_LEASED && until > now;
}

INLINE bool in_grace(u64 now)
{
	return lease_runs(face_table.heartbeat + jiffies(GRACE_MS), now);
}

/* Whether a packet from the peer is taken with no more ado. */
INLINE bool is_leased(const struct lease *lease, u64 now)
{
	return lease_runs(lease->in, now + jiffies(RENEW_MS)) ||
	       (lease_runs(lease->in, now) && lease->asked + jiffies(ASK_MS) > now);
}

/*
 * Whether one is taken when the stack cannot be asked: the peer could be sent to of late, as a
 * silent next hop can, and has not asked in vain since. The agent clears out when a probe fails.
 */
INLINE bool is_known(const struct lease *lease, u64 now)
{
	return lease_runs(lease->in, now) ||
	       (lease->asked <= lease->in &&
		lease->out + jiffies(KNOWN_MS) > face_table.heartbeat && in_grace(now));
}

/* Only the agent renews a lease to send, so that one's clock stops when the agent does. */
INLINE bool may_send(const struct face *face, u64 now)
{
	return !is_filtered(face->address.kind != FACE_ETHER) ||
	       (face->lease.out > face_table.heartbeat && in_grace(now));
}

INLINE bool is_up(const struct face *face, u64 now)
{
	return face->address.mtu && may_send(face, now);
}

/* The stack let a packet out at a time; and if both, one in. */
INLINE void grant_lease(struct lease *lease, u64 from, bool both)
{
	u64 until = from + jiffies(LEASE_MS);

	if (lease->out < until)
		lease->out = until;
	if (both && lease->in < until)
		lease->in = until;
}
