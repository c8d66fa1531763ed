/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Which face a frame belongs to. */
#pragma once

#include "../rx/parsed.h"

#define FACE_HINTS 16

/* Hashing a key costs as much as parsing an Interest, so each CPU remembers its last answers. */
struct face_hint {
	struct face_key key;
	u32 face;
	u32 version;
	u64 unused; /* to a power of two */
};

struct face_hints {
	struct face_hint of[FACE_HINTS];
};

/* Where a packet is to go. */
struct target {
	u8 token[MAX_TOKEN];
	u32 token_len;
	u32 face;
	u32 nonce; /* of its Interest */
	u32 guest; /* its id, if the face listens */
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 4 * MAX_FACES); /* two keys a face, and room to replace them */
	__type(key, struct face_key);
	__type(value, u32);
} face_ids SEC(".maps");

/* Looks up a hint's key. */
STAGE int find_face(struct face_hint *hint)
{
	struct face_key key;
	u32 *id;

	if (!hint)
		return 0;
	/* All faces share a version. Read first, it cannot vouch for an older answer. */
	hint->version = READ_ONCE(faces[1].version);
	fence();
	key = hint->key;
	id = bpf_map_lookup_elem(&face_ids, &key);
	if (!id && (u16)key.link == FACE_ETHER) {
		key.addresses[1] = 0;
		id = bpf_map_lookup_elem(&face_ids, &key);
	}
	if (!id && config.front) {
		key = (struct face_key){ .link = key.link >> 32 << 32 | FACE_OPEN };
		id = bpf_map_lookup_elem(&face_ids, &key);
	}
	if (!id && config.listens) { /* with its VLAN, so a tagged frame finds none */
		key = (struct face_key){ .link = key.link >> 16 << 16 | FACE_LISTEN };
		id = bpf_map_lookup_elem(&face_ids, &key);
	}
	hint->face = id ? *id : 0;
	return 0;
}

INLINE u64 keys_differ(const struct face_key *a, const struct face_key *b)
{
	u64 differ = (a->link ^ b->link) | (a->ports ^ b->ports);

#pragma unroll
	for (u32 i = 0; i < 4; i++)
		differ |= a->addresses[i] ^ b->addresses[i];
	return differ;
}

INLINE u32 face_of(struct face_hints *hints, const struct face_key *key)
{
	u64 mix = (key->link + key->ports + key->addresses[0] + key->addresses[1]) * GOLDEN;
	struct face_hint *hint = &hints->of[masked(mix >> 60, FACE_HINTS - 1)];

	if (unlikely(keys_differ(&hint->key, key) || faces[1].version != hint->version)) {
		hint->key = *key;
		find_face(hint);
	}
	return hint->face;
}

/* Addresses a reply to the sender of a packet. */
INLINE void requester(struct target *to, const struct rx *rx, const struct parsed *parsed)
{
	token_copy(to->token, byte_at(&rx->frame, parsed->token), parsed->token_len);
	to->token_len = parsed->token_len;
	to->face = rx->face;
	to->guest = rx->guest;
}
