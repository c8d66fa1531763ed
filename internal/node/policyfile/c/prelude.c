/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* What comes between bpf/policy/content.h and a policy file. */
#include <stdbool.h>

/* The file is to define these two. */
static bool gate(struct content *c);
static u64 rank(const struct content *c);

static u32 (*const random_u32)(void) = (void *)7; /* bpf_get_prandom_u32 */

/* These take the places of their namesakes in bpf/store/own.h. */
__attribute__((noinline, weak)) int policy_gate(struct content *c)
{
	return c && gate(c);
}

__attribute__((noinline, weak)) u64 policy_rank(const struct content *c)
{
	return c ? rank(c) : 0;
}

/* A program of nothing else, so that the verifier can judge the file by itself. */
__attribute__((section("xdp"))) int policy_alone(void *ctx)
{
	struct content c = {};

	return policy_gate(&c) + policy_rank(&c);
}

char policy_license[] __attribute__((section("license"))) = "Dual MIT/GPL";
