/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Names: hashed and compared a word at a time, and taken apart only when they must be. */
#pragma once

#include "tlv.h"

/* Memory that a name can be read from in whole words. */
struct name {
	u8 bytes[MAX_NAME + 8];
};

INLINE struct name *name_of(struct packet *p)
{
	return (void *)byte_at(p, p->is.name);
}

INLINE u64 hash_word(u64 word, u64 key)
{
	return (u64)(u32)(word + key) * (u32)((word >> 32) + (key >> 32));
}

/*
 * The NH hash of UMAC: without the node's key, nobody can make two names collide with a chance
 * above 2^-32. The last steps only spread its bits. loader/hash.go has the same in Go.
 */
STAGE u64 name_hash(const struct name *name, u32 len)
{
	u32 words = masked(len / 8, 127), i;
	u64 sum = len * config.hash_key[MAX_NAME / 8 + 1];

	if (!name)
		return 0;
	for (i = 0; i < MAX_NAME / 8 && i < words; i++)
		sum += hash_word(WORD(u64, name->bytes + 8 * i), config.hash_key[i]);
	sum += hash_word(first_bytes(WORD(u64, name->bytes + 8 * i), len % 8), config.hash_key[i]);
	sum = (sum ^ sum >> 32) * 0x9e3779b97f4a7c15;
	return sum ^ sum >> 29;
}

STAGE int name_equal(const struct name *a, const struct name *b, u32 len)
{
	u32 words = masked(len / 8, 127), i;
	u64 differ = 0;

	if (!a || !b)
		return false;
	for (i = 0; i < MAX_NAME / 8 && i < words; i++)
		differ |= WORD(u64, a->bytes + 8 * i) ^ WORD(u64, b->bytes + 8 * i);
	differ |= first_bytes(WORD(u64, a->bytes + 8 * i) ^ WORD(u64, b->bytes + 8 * i), len % 8);
	return !differ;
}

INLINE void name_copy(struct name *to, const struct name *from, u32 len)
{
	for (u32 i = 0; i < MAX_NAME && i < opaque(len); i += 32)
		copy_words(to->bytes + i, from->bytes + i, 32);
}

INLINE void name_enter(struct packet *p)
{
	tlv_enter(p, &(struct tlv){ .value = p->is.name, .len = p->is.name_len });
}

static long check_component(u32 index, struct loop *loop)
{
	struct packet *p = loop->p;
	struct tlv t;

	if (!tlv_more(p))
		return 1;
	if (!tlv_next(p, &t) || t.type > 0xffff || (t.type <= T_PARAMETERS_DIGEST && t.len != 32)) {
		loop->result = MALFORMED;
		return 1;
	}
	if (t.type <= T_PARAMETERS_DIGEST)
		loop->result = UNSUPPORTED;
	return 0;
}

INLINE bool name_is_scoped(struct packet *p)
{
	const u8 *b = name_of(p)->bytes;

	if (WORD(u64, b + 2) == WORD(u64, "localhop"))
		return WORD(u16, b) == WORD(u16, "\x08\x08");
	return WORD(u64, b + 2) == WORD(u64, "localhos") && b[10] == 't' &&
	       WORD(u16, b) == WORD(u16, "\x08\x09");
}

/*
 * Says why a name may not be forwarded or stored, if so. A hit needs no such check, and nor does
 * Data that is waited for: their names equal one that has passed it.
 */
STAGE int name_check(struct packet *p)
{
	struct loop loop = { .p = p };

	if (!p)
		return MALFORMED;
	name_enter(p);
	bpf_loop(MAX_PACKET / 2, check_component, &loop, 0);
	if (loop.result)
		return loop.result;
	return p->is.name_len && name_is_scoped(p) ? SCOPE : CONTINUE;
}
