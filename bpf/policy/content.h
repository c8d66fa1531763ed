/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* All that a policy file sees of the store. It must need no other header. */
#pragma once

typedef unsigned int u32;
typedef unsigned long long u64;

struct content {
	u32 id;	      /* bits of its name's hash */
	u32 size;     /* in bytes */
	u64 cost;     /* w̄ when its Data came, in 256ths */
	u32 requests; /* that have counted since it was stored, up to 65,535; 0 for a newcomer */
	u32 idle;     /* requests to its set since the last of those */
	u64 own[2];   /* the policy's; they start at 0, and only the gate may write them */

	u64 now;      /* in milliseconds */
	u64 max_cost; /* w̄max, in 256ths */
	u64 evicted;  /* the rank of its set's last victim */
};
