/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* The Internet checksum. Sums are kept in the byte order of the wire. */
#pragma once

#include "../core/frame.h"

/* Before Linux 6.13, bpf_csum_diff takes no more than this. */
#define SUM_CHUNK 512

INLINE u16 fold(u64 sum)
{
	sum = (u32)sum + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

INLINE u64 words_sum(const void *words, const u32 bytes)
{
	u64 sum = 0;

#pragma unroll
	for (u32 i = 0; i < bytes; i += 4)
		sum += WORD(u32, words + i);
	return sum;
}

/* What a sum is worth once its bytes start at the given offset. */
INLINE u16 sum_at(u16 sum, u32 offset)
{
	return offset & 1 ? __builtin_bswap16(sum) : sum;
}

/* A helper takes longer to start than a program takes to sum this many. The sum is not folded. */
#define SHORT_SUM 128

INLINE u64 short_sum(const struct frame *frame, u32 offset, u32 len)
{
	const u8 *bytes = byte_at(frame, offset);
	u64 tail = first_bytes(WORD(u64, bytes + masked(len, SHORT_SUM - 8)), len % 8),
	    sum = (u32)tail + (tail >> 32);

#pragma unroll
	for (u32 i = 0; i < SHORT_SUM - 8; i += 8) {
		if (i + 8 > len)
			break;
		sum += words_sum(bytes + i, 8);
	}
	return sum;
}

STAGE u32 frame_sum(const struct frame *frame, u32 offset, u32 len)
{
	u64 sum = 0;

	if (!frame)
		return 0;
	if (len < SHORT_SUM)
		return fold(short_sum(frame, offset, len));
	for (u32 i = 0; i < MAX_FRAME / SUM_CHUNK && len >= SUM_CHUNK; i++) {
		sum += (u32)bpf_csum_diff(NULL, 0, (u32 *)byte_at(frame, offset), SUM_CHUNK, 0);
		offset += SUM_CHUNK;
		len -= SUM_CHUNK;
	}
	sum += (u32)bpf_csum_diff(NULL, 0, (u32 *)byte_at(frame, offset),
				  masked(len, SUM_CHUNK - 4), 0);
	return fold(sum + first_bytes(WORD(u32, byte_at(frame, offset + (len & ~3))), len & 3));
}
