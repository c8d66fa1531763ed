/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * What the host's forwarder has asked for upstream: until when, and when in microseconds. Where the
 * table cannot know, a router gives the host a copy of the Data, and a front cache takes no sample.
 */
#pragma once

#include "../policy/costs.h"

LOSSY_TABLE(host_interests, HOST_INTERESTS);

/* What is known of the Interests that a Data answers. Any other value is the hash of one. */
enum {
	NOT_ASKED,
	MAYBE_ASKED
};

INLINE u64 host_asked_for(u64 name, u64 now)
{
	if (lossy_get(HOST_INTERESTS_TABLE, name).until > now)
		return name;
	return lossy_forgotten(HOST_INTERESTS_TABLE, name) > now ? MAYBE_ASKED : NOT_ASKED;
}

STAGE int record_host_interest(const struct rx *rx, u64 name, u64 expiry)
{
	struct lossy_entry entry = lossy_get(HOST_INTERESTS_TABLE, name);

	if (!rx)
		return 0;
	entry.until = max(entry.until, expiry);
	entry.value = settings_of(rx->face)->rtt ? microseconds() : 0;
	lossy_put(HOST_INTERESTS_TABLE, name, entry, rx->now);
	return 0;
}

/* Returns when the Interest left, or 0 if that was not timed. */
INLINE u32 take_host_interest(u64 name)
{
	u32 sent = lossy_get(HOST_INTERESTS_TABLE, name).value;

	lossy_delete(HOST_INTERESTS_TABLE, name);
	return sent;
}
