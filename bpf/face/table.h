/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * The face table: which face a frame belongs to.
 *
 * Configured faces are numbered up from 1. On-demand faces fill the table down from its end, so
 * both keep their ids in a table of another size. The bits of such an id above its slot count the
 * slot's generations, so what waited for one face never reaches the next.
 */
#pragma once

#include "../rx/parsed.h"

#define FACE_HINTS 16
#define GENERATION (1 << 17)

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
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1); /* set by the loader */
	__type(key, struct face_key);
	__type(value, u32);
} face_ids SEC(".maps");

INLINE bool is_channel(const struct face *face)
{
	return config.on_demand && face->address.kind >= FACE_OPEN;
}

/* Whether a face's slot is still its own. A sender asks once it has read the address. */
INLINE bool face_exists(u32 id)
{
	fence();
	return config.on_demand ? READ_ONCE(face_at(id)->id) == id : id < GENERATION;
}

/* Whether a face is a front cache's channel, or one that it made. */
INLINE bool is_open(u32 id)
{
	return config.front && face_at(channel_of(id))->address.kind == FACE_OPEN;
}

/* Looks up a hint's key. A sender with no face of its own has its interface's channel. */
STAGE int find_face(struct face_hint *hint)
{
	struct face_key key;
	u32 *id;

	if (!hint)
		return 0;
	/* Read first, it cannot vouch for an older answer. */
	hint->version = READ_ONCE(face_table.version);
	fence();
	key = hint->key;
	id = bpf_map_lookup_elem(&face_ids, &key);
	if (!id && (u16)key.link == FACE_ETHER) {
		key.addresses[1] = 0; /* a face for any sender */
		id = bpf_map_lookup_elem(&face_ids, &key);
	}
	if (!id && (u16)key.link == FACE_ETHER && config.listens) {
		key.addresses[0] = 0; /* see on_demand_key */
		key.addresses[1] = hint->key.addresses[1];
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

	if (unlikely(keys_differ(&hint->key, key) || face_table.version != hint->version)) {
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
}
