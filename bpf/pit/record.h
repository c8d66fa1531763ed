/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * A record of the PIT: two cache lines, which hold most Interests and PitTokens. Longer
 * ones lie in an overflow record, which is allocated when it is first needed and then kept. So a
 * pointer to one stays good, and whoever owns a record owns its overflow record.
 */
#pragma once

#include "../face/table.h"

#define BUCKET_WAYS  7
#define BUCKET_WORDS (BUCKET_WAYS + 1) /* a slot is bucket * BUCKET_WORDS + way */
#define SHORT_NAME   80
#define SHORT_TOKEN  8

/* Why an Interest went upstream. */
enum purpose {
	FOR_DOWNSTREAM,
	FOR_MULTICAST,
	FOR_PROBE
};

/* The last Interest that went to a face for a name and its selectors. */
struct out_record {
	u64 name; /* its hash */
	u32 nonce;
	u32 at, until; /* the low bits of the time, and of its expiry */
	u8 renewals;
	u8 nack; /* the reason with which it came back, if it did */
	u8 purpose;
	u8 fields_len; /* the in-record's, for want of other room: see fields_kept */
};

/*
 * An in-record, an out-record or, as a rule, both. For a name and its selectors there is one for
 * each downstream face, and one that is forwarded for each upstream face.
 */
struct record {
	struct out_record out;
	u32 nonce;
	u32 face_high; /* both ids lie in two parts, so that an upgrade can adopt the records */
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

/* Of a name that is too long, the start is kept, and its hash stands for the rest. */
INLINE u32 name_kept(u32 len)
{
	return likely(len <= MAX_NAME) ? len : MAX_NAME / 2;
}

/* The fields that follow the name are kept after it, for a Nack, if they fit. */
INLINE u32 fields_kept(const struct parsed *parsed)
{
	u32 len = fields_len(parsed);

	return likely(len <= 0xff && name_kept(parsed->name_len) + len <= sizeof(struct name)) ?
		       len :
		       0;
}

INLINE bool needs_overflow(const struct parsed *parsed)
{
	return unlikely(parsed->name_len + fields_len(parsed) > SHORT_NAME ||
			parsed->token_len > SHORT_TOKEN);
}

/* Puts an Interest and its token in an overflow record. On failure nothing has changed. */
STAGE int fill_overflow(const struct rx *rx, const struct parsed *parsed, u32 slot)
{
	struct overflow_record *overflow = overflow_at(slot);
	struct bpf_dynptr to;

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
	copy_blocks(overflow->name.bytes, name_of(rx, parsed)->bytes, parsed->name_len, MAX_NAME);
	bpf_dynptr_from_mem(&overflow->name, sizeof(overflow->name), 0, &to);
	bpf_dynptr_write(&to, name_kept(parsed->name_len),
			 byte_at(&rx->frame, parsed->name + parsed->name_len),
			 masked(fields_kept(parsed), 0xff), 0);
	return true;
}

/* 0 if nobody waits in the record. */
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
	record->out.name = parsed->hash;
	record->face_high = rx->face >> 8;
	record->face_low = rx->face;
	record->out.fields_len = fields_kept(parsed);
	record->token_len = parsed->token_len;
	record->name_len = len;
	record->selectors = parsed->flags & SELECTORS;
	copy_words(record->token, byte_at(&rx->frame, parsed->token), SHORT_TOKEN);
	copy_words(record->name, name->bytes, SHORT_NAME / 2);
	if (len + fields_len(parsed) > SHORT_NAME / 2)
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

INLINE bool has_name(const struct record *record, u32 slot, const struct name *name,
		     const struct key *key)
{
	struct overflow_record *overflow;

	if (record->name_len != key->len)
		return false;
	if (likely(key->len <= SHORT_NAME))
		return has_short_name(record, name, key->len);
	overflow = overflow_at(slot);
	return overflow && (key->len <= MAX_NAME || record->out.name == key->hash) &&
	       name_equal(&overflow->name, name, name_kept(key->len));
}

/* Copies out the fields that a record keeps, and returns their length. */
STAGE u32 record_fields(struct name *to, u32 slot)
{
	struct overflow_record *overflow = overflow_at(slot);
	struct record *record = record_at(slot);
	struct bpf_dynptr from;

	if (!to || !record)
		return 0;
	if (record->name_len + record->out.fields_len <= SHORT_NAME) {
		bpf_dynptr_from_mem(record->name, SHORT_NAME, 0, &from);
		bpf_dynptr_read(to, record->out.fields_len, &from, record->name_len, 0);
	} else if (overflow) {
		bpf_dynptr_from_mem(&overflow->name, sizeof(overflow->name), 0, &from);
		bpf_dynptr_read(to, record->out.fields_len, &from, name_kept(record->name_len), 0);
	}
	return record->out.fields_len;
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
