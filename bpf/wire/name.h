/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Names: hashed and compared a word at a time, and taken apart only when they must be. */
#pragma once

#include "tlv.h"

/* Memory that a name can be read from in whole words. */
struct name {
	u8 bytes[MAX_NAME + 8];
};

/* A name to look for: a packet's own, or a prefix of it. */
struct key {
	u64 hash;
	u32 len;
};

INLINE u64 hash_word(u32 low, u32 high, const u64 *key)
{
	return (u64)(low + WORD(u32, key)) * (high + WORD(u32, (void *)key + 4));
}

INLINE u64 hash_spread(u64 sum)
{
	sum = (sum ^ sum >> 32) * GOLDEN;
	return sum ^ sum >> 29;
}

/* The bytes of a name after its last whole word. */
INLINE u64 name_tail(const struct name *name, u32 len)
{
	return first_bytes(WORD(u64, name->bytes + masked(len, MAX_NAME - 8)), len % 8);
}

/*
 * The NH hash of UMAC: without the node's key, nobody can make two names collide with a chance
 * above 2^-32. loader/hash.go has the same in Go.
 */
INLINE u64 hash_up_to(const struct name *name, u32 len, const u32 most)
{
	u64 sum = len * config.hash_key[MAX_NAME / 8 + 1], tail = name_tail(name, len);

	sum += hash_word(tail, tail >> 32, &config.hash_key[MAX_NAME / 8]);
#pragma unroll
	for (u32 i = 0; i < most; i += 8) {
		if (i + 8 > len)
			break;
		sum += hash_word(WORD(u32, name->bytes + i), WORD(u32, name->bytes + i + 4),
				 &config.hash_key[i / 8]);
	}
	return hash_spread(sum);
}

STAGE u64 name_hash(const struct name *name, u32 len)
{
	return name ? hash_up_to(name, len, MAX_NAME) : 0;
}

/* The same for a name that may be longer. Its bytes count as far as MAX_ROUTED_NAME. */
INLINE u64 long_name_hash(const void *name, u32 len)
{
	u64 hash = name_hash(name, min(len, MAX_NAME));

#pragma unroll
	for (u32 i = MAX_NAME; i < MAX_ROUTED_NAME; i += MAX_NAME) {
		if (likely(len <= i))
			break;
		hash = hash_spread(hash * GOLDEN + name_hash(name + i, min(len - i, MAX_NAME)));
	}
	return hash;
}

INLINE bool equal_up_to(const struct name *a, const struct name *b, u32 len, const u32 most)
{
	u64 tail = masked(len, MAX_NAME - 8);

	if (first_bytes(WORD(u64, a->bytes + tail) ^ WORD(u64, b->bytes + tail), len % 8))
		return false;
#pragma unroll
	for (u32 i = 0; i < most; i += 8) {
		if (i + 8 > len)
			break;
		if (unlikely(WORD(u64, a->bytes + i) != WORD(u64, b->bytes + i)))
			return false;
	}
	return true;
}

STAGE int name_equal(const struct name *a, const struct name *b, u32 len)
{
	return a && b && equal_up_to(a, b, len, MAX_NAME);
}

INLINE bool same_name(const struct name *a, const struct name *b, u32 len)
{
	return likely(len < 64) ? equal_up_to(a, b, len, 64) : name_equal(a, b, len);
}

/* The verifier cannot bound an offset that clang has chosen to start below 0. */
INLINE void copy_blocks(u8 *to, const u8 *from, u32 len, const u32 most)
{
	for (u64 i = 0; i < most && i < opaque(len); i = opaque(i + 32))
		copy_words(to + i, from + i, 32);
}

/* What a check leaves in its cursor's last. */
enum {
	ENDS_IN_DIGEST = 1,
	ONE_PARAMETERS_DIGEST = 2
};

struct name_walk {
	const struct frame *frame;
	struct cursor *cursor;
	long flaw;
};

static long check_component(u32 index, struct name_walk *walk)
{
	struct tlv t;

	if (!tlv_more(walk->cursor))
		return 1;
	if (!tlv_next(walk->frame, walk->cursor, &t) || t.type > 0xffff ||
	    (t.type <= T_PARAMETERS_DIGEST && t.len != DIGEST_SIZE)) {
		walk->flaw = MALFORMED;
		return 1;
	}
	if (t.type <= T_PARAMETERS_DIGEST)
		walk->flaw = UNSUPPORTED;
	if (t.type == T_PARAMETERS_DIGEST)
		WRITE_ONCE(walk->cursor->last,
			   READ_ONCE(walk->cursor->last) + ONE_PARAMETERS_DIGEST);
	if (t.type == T_IMPLICIT_DIGEST && !tlv_more(walk->cursor))
		WRITE_ONCE(walk->cursor->last, READ_ONCE(walk->cursor->last) | ENDS_IN_DIGEST);
	return 0;
}

/* Returns where the component at an offset ends. */
STAGE u32 skip_component(const struct frame *frame, u32 at)
{
	struct tlv t;

	return frame && tlv_read(frame, at, FRAME_MASK, &t) ? t.value + t.len : FRAME_MASK;
}

#define FEW_COMPONENTS 12

/* Whether a name is a few short components, none of them a digest. */
INLINE bool has_plain_components(const struct frame *frame, u32 at, u32 len)
{
	const u8 *b = byte_at(frame, at);
	u64 done = 0;

#pragma unroll
	for (u32 i = 0; i < FEW_COMPONENTS; i++) {
		if (b[done] <= T_PARAMETERS_DIGEST || b[done] >= TLV_U16 || b[done + 1] >= TLV_U16)
			return false;
		done += 2 + b[done + 1];
		if (done >= len)
			return done == len;
	}
	return false;
}

INLINE bool name_is_localhost(const struct name *name)
{
	const u8 *b = name->bytes;

	return WORD(u64, b + 2) == WORD(u64, "localhos") && b[10] == 't' &&
	       WORD(u16, b) == WORD(u16, "\x08\x09");
}

INLINE bool name_is_scoped(const struct name *name)
{
	const u8 *b = name->bytes;

	if (WORD(u64, b + 2) == WORD(u64, "localhop"))
		return WORD(u16, b) == WORD(u16, "\x08\x08");
	return name_is_localhost(name);
}

/*
 * Says why a name may not be stored, if so; UNSUPPORTED is for a digest in it. A hit needs no such
 * check, and nor does Data that is waited for: their names equal one that has passed it.
 */
STAGE int name_check(const struct frame *frame, struct cursor *cursor, u32 at, u32 len)
{
	struct name_walk walk = { frame, cursor };

	if (!frame || !cursor)
		return MALFORMED;
	tlv_enter(cursor, &(struct tlv){ .value = at, .len = len });
	if (!has_plain_components(frame, at, len))
		bpf_loop(MAX_PACKET / 2, check_component, &walk, 0);
	if (walk.flaw != MALFORMED && len && name_is_scoped((void *)byte_at(frame, at)))
		return SCOPE;
	return walk.flaw;
}
