/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* SipHash-2-4 (Aumasson and Bernstein, "SipHash: a fast short-input PRF") of whole words. */
#ifndef BPF_SIPHASH_H
#define BPF_SIPHASH_H

#include "vine_rule.h"

VINE_INLINE __u64 rotate_left(__u64 x, int bits)
{
	return x << bits | x >> (64 - bits);
}

VINE_INLINE void sip_round(__u64 v[4])
{
	v[0] += v[1];
	v[1] = rotate_left(v[1], 13) ^ v[0];
	v[0] = rotate_left(v[0], 32);
	v[2] += v[3];
	v[3] = rotate_left(v[3], 16) ^ v[2];
	v[0] += v[3];
	v[3] = rotate_left(v[3], 21) ^ v[0];
	v[2] += v[1];
	v[1] = rotate_left(v[1], 17) ^ v[2];
	v[2] = rotate_left(v[2], 32);
}

VINE_INLINE void sip_absorb(__u64 v[4], __u64 word)
{
	v[3] ^= word;
	sip_round(v);
	sip_round(v);
	v[0] ^= word;
}

/* The length is a constant and a multiple of 4. The result has the bytes that libsodium gives. */
VINE_INLINE __le64 siphash(const __le64 *words, __u64 len, const union vine_secret *key)
{
	__u64 k0 = __le64_to_cpu(key->words[0]), k1 = __le64_to_cpu(key->words[1]);
	__u64 v[4] = { k0 ^ 0x736f6d6570736575, k1 ^ 0x646f72616e646f6d, k0 ^ 0x6c7967656e657261,
		       k1 ^ 0x7465646279746573 };
	__u64 tail = len % 8 ? __le32_to_cpu(*(const __le32 *)&words[len / 8]) : 0;

#pragma unroll
	for (__u64 i = 0; i < len / 8; i++)
		sip_absorb(v, __le64_to_cpu(words[i]));
	sip_absorb(v, len << 56 | tail);
	v[2] ^= 0xff;
#pragma unroll
	for (int i = 0; i < 4; i++)
		sip_round(v);
	return __cpu_to_le64(v[0] ^ v[1] ^ v[2] ^ v[3]);
}

#endif
