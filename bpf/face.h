/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Which face a frame belongs to. */
#pragma once

#include "packet.h"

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
	hint->face = id ? *id : 0;
	return 0;
}

/*
 * Hashing a key costs as much as parsing an Interest, so each CPU remembers its last answers.
 * Only so many words of the addresses are in use.
 */
INLINE enum reason face_of(struct packet *p, const struct face_key *key, const u32 words)
{
	u64 mix = (key->link + key->ports + key->addresses[0] + key->addresses[1]) * GOLDEN;
	struct face_hint *hint = &p->hints[masked(mix >> 60, FACE_HINTS - 1)];
	u64 differ = (hint->key.link ^ key->link) | (hint->key.ports ^ key->ports);

#pragma unroll
	for (u32 i = 0; i < words; i++)
		differ |= hint->key.addresses[i] ^ key->addresses[i];
	if (unlikely(differ || faces[1].version != hint->version)) {
		hint->key = *key;
		find_face(hint);
	}
	p->is.face = hint->face;
	p->is.hint = mix >> 60;
	if (likely(face_at(hint->face)->mtu))
		return CONTINUE;
	return hint->face ? FACE_DOWN : NO_FACE;
}
