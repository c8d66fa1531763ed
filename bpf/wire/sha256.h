/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* SHA-256 (FIPS 180-4), for the implicit digest of a Data. No helper offers it. */
#pragma once

#include "../core/frame.h"

/* In a map, where the verifier follows none of its values. */
struct sha256 {
	u32 hash[8];
	u32 v[8];
	u32 w[16];
	u32 at, len; /* of the message */
};

static const u32 sha256_first[8] = { 0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
				     0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19 };

static const u32 sha256_k[64] = {
	0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4,
	0xab1c5ed5, 0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe,
	0x9bdc06a7, 0xc19bf174, 0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f,
	0x4a7484aa, 0x5cb0a9dc, 0x76f988da, 0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7,
	0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967, 0x27b70a85, 0x2e1b2138, 0x4d2c6dfc,
	0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85, 0xa2bfe8a1, 0xa81a664b,
	0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070, 0x19a4c116,
	0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
	0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7,
	0xc67178f2
};

struct hashing {
	struct sha256 *sha;
	const struct frame *frame;
};

INLINE u32 rotate(u32 x, const u32 n)
{
	return x >> n | x << (32 - n);
}

/* A word of the message, which is followed by one set bit, zeros, and its length in bits. */
INLINE u32 padded_word(const struct sha256 *sha, const struct frame *frame, u32 offset)
{
	u32 word = bpf_ntohl(WORD(u32, byte_at(frame, sha->at + offset))), left = sha->len - offset;

	if (offset > sha->len)
		return offset % 64 == 60 && offset >= sha->len + 5 ? 8 * sha->len : 0;
	return left >= 4 ? word : (word & ~(~0U >> 8 * left)) | 0x80000000 >> 8 * left;
}

static long sha256_round(u32 index, struct hashing *h)
{
	u32 i = masked(index, 63), *w = h->sha->w, *v = h->sha->v, word, t;

	if (i < 16) {
		word = padded_word(h->sha, h->frame, index / 64 * 64 + 4 * i);
	} else {
		u32 a = w[masked(i + 1, 15)], b = w[masked(i + 14, 15)];

		word = w[masked(i, 15)] + w[masked(i + 9, 15)] +
		       (rotate(a, 7) ^ rotate(a, 18) ^ a >> 3) +
		       (rotate(b, 17) ^ rotate(b, 19) ^ b >> 10);
	}
	w[masked(i, 15)] = word;
	t = v[7] + (rotate(v[4], 6) ^ rotate(v[4], 11) ^ rotate(v[4], 25)) +
	    ((v[4] & v[5]) ^ (~v[4] & v[6])) + sha256_k[i] + word;
	word = t + (rotate(v[0], 2) ^ rotate(v[0], 13) ^ rotate(v[0], 22)) +
	       ((v[0] & v[1]) ^ (v[0] & v[2]) ^ (v[1] & v[2]));
#pragma unroll
	for (u32 j = 7; j > 0; j--)
		v[j] = v[j - 1];
	v[4] += t;
	v[0] = word;
#pragma unroll
	for (u32 j = 0; j < 8; j++)
		if (i == 63)
			v[j] = h->sha->hash[j] += v[j];
	return 0;
}

/* Leaves the digest's bytes in sha->hash. */
STAGE int sha256(struct sha256 *sha, const struct frame *frame, u32 at, u32 len)
{
	if (!sha || !frame)
		return 0;
	sha->at = at;
	sha->len = len;
#pragma unroll
	for (u32 i = 0; i < 8; i++)
		sha->v[i] = sha->hash[i] = sha256_first[i];
	bpf_loop((len + 72) / 64 * 64, sha256_round, &(struct hashing){ sha, frame }, 0);
#pragma unroll
	for (u32 i = 0; i < 8; i++)
		sha->hash[i] = bpf_htonl(sha->hash[i]);
	return 0;
}
