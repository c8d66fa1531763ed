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

INLINE u64 hash_word(u32 low, u32 high, const u64 *key)
{
	return (u64)(low + WORD(u32, key)) * (high + WORD(u32, (void *)key + 4));
}

/* The bytes of a name after its last whole word. */
INLINE u64 name_tail(const struct name *name, u32 len)
{
	return first_bytes(WORD(u64, name->bytes + masked(len, MAX_NAME - 8)), len % 8);
}

/*
 * The NH hash of UMAC: without the node's key, nobody can make two names collide with a chance
 * above 2^-32. The last steps only spread its bits. loader/hash.go has the same in Go.
 */
STAGE u64 name_hash(const struct name *name, u32 len)
{
	u64 sum = len * config.hash_key[MAX_NAME / 8 + 1], tail;

	if (!name)
		return 0;
	tail = name_tail(name, len);
	sum += hash_word(tail, tail >> 32, &config.hash_key[MAX_NAME / 8]);
#pragma unroll
	for (u32 i = 0; i < MAX_NAME; i += 8) {
		if (i + 8 > len)
			break;
		sum += hash_word(WORD(u32, name->bytes + i), WORD(u32, name->bytes + i + 4),
				 &config.hash_key[i / 8]);
	}
	sum = (sum ^ sum >> 32) * GOLDEN;
	return sum ^ sum >> 29;
}

STAGE int name_equal(const struct name *a, const struct name *b, u32 len)
{
	if (!a || !b || name_tail(a, len) != name_tail(b, len))
		return false;
#pragma unroll
	for (u32 i = 0; i < MAX_NAME; i += 8) {
		if (i + 8 > len)
			break;
		if (WORD(u64, a->bytes + i) != WORD(u64, b->bytes + i))
			return false;
	}
	return true;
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

INLINE bool name_is_localhost(struct packet *p)
{
	const u8 *b = name_of(p)->bytes;

	return WORD(u64, b + 2) == WORD(u64, "localhos") && b[10] == 't' &&
	       WORD(u16, b) == WORD(u16, "\x08\x09");
}

INLINE bool name_is_scoped(struct packet *p)
{
	const u8 *b = name_of(p)->bytes;

	if (WORD(u64, b + 2) == WORD(u64, "localhop"))
		return WORD(u16, b) == WORD(u16, "\x08\x08");
	return name_is_localhost(p);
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
