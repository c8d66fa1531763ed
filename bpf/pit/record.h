/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * An in-record of the PIT: two cache lines, which hold most names and PitTokens. Longer
 * ones lie in an overflow record, which is allocated when it is first needed and then kept. So a
 * pointer to one stays good, and whoever owns a record owns its overflow record.
 */
#pragma once

#include "../face/table.h"

#define BUCKET_WAYS  7
#define BUCKET_WORDS (BUCKET_WAYS + 1) /* a slot is bucket * BUCKET_WORDS + way */
#define SHORT_NAME   80
#define SHORT_TOKEN  8

/* The last Interest that went upstream for a name and its selectors. */
struct out_record {
	u64 name; /* its hash */
	u32 nonce;
	u32 at, until; /* the low bits of the time, and of its expiry */
	u32 renewals;
};

/*
 * Of the records for one name, selectors and upstream face, the one that is forwarded holds the
 * out-record.
 */
struct record {
	struct out_record out;
	u32 nonce;
	u32 face_high; /* both faces' ids lie in two parts, so that an upgrade can adopt the records
			*/
	u8 face_low;
	u8 token_len;
	u16 name_len;
	u8 upstream_low;
	u8 selectors;
	u8 forwarded;
	u8 upstream_high;
	u8 token[SHORT_TOKEN];
	u8 name[SHORT_NAME];
};

_Static_assert(sizeof(struct record) == 128, "a record is two cache lines");

struct overflow_record {
	u8 token[MAX_TOKEN];
	struct name name;
};

/*
 * Neighbouring records get their overflow records together, in 4 KB with the map's own header. Even
 * an empty hash map takes 16 bytes or more for each element that it may hold.
 */
struct overflow_group {
	struct overflow_record of[BUCKET_WAYS];
};

/* The loader sizes both. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE); /* starts the values on a page, so on cache lines */
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct record);
} pit_records SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct overflow_group);
} pit_overflow SEC(".maps");

/* Records lie way by way, so that the few in use share pages. */
INLINE u32 record_index(u32 slot)
{
	return slot % BUCKET_WORDS * config.pit_buckets + slot / BUCKET_WORDS;
}

INLINE struct record *record_at(u32 slot)
{
	return array_at(&pit_records, record_index(slot));
}

INLINE struct overflow_record *overflow_at(u32 slot)
{
	u32 index = record_index(slot), group = index / BUCKET_WAYS;
	struct overflow_group *overflow_group = bpf_map_lookup_elem(&pit_overflow, &group);
	u64 nth = opaque(index % BUCKET_WAYS);

	if (!overflow_group || nth >= BUCKET_WAYS)
		return NULL;
	return &overflow_group->of[opaque(nth)];
}

INLINE bool needs_overflow(const struct parsed *parsed)
{
	return unlikely(parsed->name_len > SHORT_NAME || parsed->token_len > SHORT_TOKEN);
}

/* Puts an Interest's name and token in an overflow record. On failure nothing has changed. */
STAGE int fill_overflow(const struct rx *rx, const struct parsed *parsed, u32 slot)
{
	struct overflow_record *overflow = overflow_at(slot);

	if (!rx || !parsed)
		return false;
	if (!overflow) {
		u32 group = record_index(slot) / BUCKET_WAYS;
		const struct rx *filler = rx_in_map(rx); /* any bytes will do */

		/* If another CPU comes first, its element serves as well. */
		if (filler)
			bpf_map_update_elem(&pit_overflow, &group, &filler->frame, BPF_NOEXIST);
		if (!(overflow = overflow_at(slot)))
			return false;
	}
	token_copy(overflow->token, byte_at(&rx->frame, parsed->token), parsed->token_len);
	name_copy(&overflow->name, name_of(rx, parsed), parsed->name_len);
	return true;
}

INLINE u32 downstream_of(const struct record *record)
{
	return record->face_high << 8 | record->face_low;
}

INLINE u32 upstream_of(const struct record *record)
{
	return record->upstream_high << 8 | record->upstream_low;
}

/* Fills in who asks, and for what. An overflow record that is needed has been filled. */
INLINE void record_request(struct record *record, const struct rx *rx, const struct parsed *parsed)
{
	const struct name *name = name_of(rx, parsed);
	u32 len = parsed->name_len;

	record->nonce = nonce_of(rx, parsed);
	record->face_high = rx->face >> 8;
	record->face_low = rx->face;
	record->token_len = parsed->token_len;
	record->name_len = len;
	record->selectors = parsed->flags & SELECTORS;
	copy_words(record->token, byte_at(&rx->frame, parsed->token), SHORT_TOKEN);
	copy_words(record->name, name->bytes, SHORT_NAME / 2);
	if (len > SHORT_NAME / 2)
		copy_words(record->name + SHORT_NAME / 2, name->bytes + SHORT_NAME / 2,
			   SHORT_NAME / 2);
}

STAGE int has_short_name(const struct record *record, const struct name *name, u32 len)
{
	if (!record || !name)
		return false;
#pragma unroll
	for (u32 i = 0; i < SHORT_NAME; i += 8) {
		u64 differ = WORD(u64, record->name + i) ^ WORD(u64, name->bytes + i);

		if (i + 8 > len)
			return !first_bytes(differ, len % 8);
		if (differ)
			return false;
	}
	return true;
}

INLINE bool has_name(const struct record *record, u32 slot, const struct name *name, u32 len)
{
	struct overflow_record *overflow;

	if (record->name_len != len)
		return false;
	if (likely(len <= SHORT_NAME))
		return has_short_name(record, name, len);
	overflow = overflow_at(slot);
	return overflow && name_equal(&overflow->name, name, len);
}

INLINE bool is_requester(const struct record *record, const struct rx *rx)
{
	return downstream_of(record) == rx->face;
}

/* Addresses an answer to whoever waits in a record. */
STAGE int record_target(struct target *to, u32 slot)
{
	const struct record *record = record_at(slot);
	const struct overflow_record *overflow;

	if (!to || !record)
		return 0;
	to->nonce = record->nonce;
	to->face = downstream_of(record);
	to->token_len = record->token_len;
	copy_words(to->token, record->token, SHORT_TOKEN);
	if (unlikely(record->token_len > SHORT_TOKEN) && (overflow = overflow_at(slot)))
		copy_words(to->token, overflow->token, MAX_TOKEN);
	return 0;
}
