/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* The steps of the forwarding rule that the kernel and the daemon compile from one source. */
#ifndef SHARED_VINE_RULE_H
#define SHARED_VINE_RULE_H

#include <asm/byteorder.h>
#include <stdbool.h>

#include "vine_maps.h"

#define VINE_INLINE static inline __attribute__((always_inline))

/*
 * A stamp is accepted for VINE_STAMP_MAX_AGE either side of its time. A stream is remembered for
 * longer than both together, so a replay fails either the filter or the check of its stamp.
 */
#define VINE_STREAM_IDLE (2 * VINE_STAMP_MAX_AGE + 2)

/* A retry means that another CPU set one of the word's bits, so this many always suffice. */
#define VINE_WINDOW_TRIES (VINE_BLOCK_SEQS + 1)

enum vine_novelty {
	VINE_NEW,
	VINE_DUPLICATE,
	VINE_TOO_OLD,
	VINE_NO_ROOM,
};

VINE_INLINE bool vine_is_forwarded(__u8 type)
{
	return type == VINE_TYPE_DATA || type == VINE_TYPE_KEYED;
}

/* The size is that of the whole UDP payload. */
VINE_INLINE bool vine_well_formed(const struct vine_data_hdr *hdr, __u32 size)
{
	if (size != sizeof(*hdr) + __be16_to_cpu(hdr->len) || !hdr->stream)
		return false;
	if (hdr->type == VINE_TYPE_KEYED)
		return size >= sizeof(*hdr) + VINE_ORDER_KEY_BYTES && size <= VINE_MAX_DATAGRAM;
	return size <= VINE_MAX_JUMBO;
}

VINE_INLINE bool vine_stamp_fresh(const struct vine_data_hdr *hdr, const struct vine_link *link,
				  __u32 now)
{
	__u32 age = now + link->stamp_offset - __be32_to_cpu(hdr->stamp);

	return age + VINE_STAMP_MAX_AGE <= 2 * VINE_STAMP_MAX_AGE;
}

VINE_INLINE const union vine_secret *vine_mask_key(const struct vine_state *state, __u16 id)
{
	for (int i = 0; i < VINE_MAX_KEYS; i++) {
		if (state->keys[i].in_use && state->keys[i].id == id)
			return &state->keys[i].mask;
	}
	return (void *)0;
}

/*
 * A checksum over a route's key and action. A hash map gives a freed element to the next insertion
 * at once, so a program that has looked one route up may read another, or a mixture.
 */
VINE_INLINE __u64 vine_route_check(const struct vine_route_key *key,
				   const struct vine_action *action)
{
	const __u64 odd = 0x9e3779b97f4a7c15;
	__u64 check = (key->id * odd + key->stream) * odd, word;

	for (unsigned int at = 0; at < sizeof(*action); at += sizeof(word)) {
		__builtin_memcpy(&word, __builtin_assume_aligned((const char *)action + at, 8),
				 sizeof(word));
		check = ((check >> 29 | check << 35) ^ word) * odd;
	}
	return check;
}

VINE_INLINE __u64 *vine_stream_word(struct vine_stream *stream, __u32 seq)
{
	return &stream->window[seq / VINE_BLOCK_SEQS % VINE_WINDOW_BLOCKS];
}

/* Records a seq. Of several CPUs that bring the same one, exactly one is told that it is new. */
VINE_INLINE enum vine_novelty vine_stream_mark(struct vine_stream *stream, __u32 seq, __u32 now)
{
	__u64 *word = vine_stream_word(stream, seq);
	__u32 block = seq & ~(VINE_BLOCK_SEQS - 1U);
	__u64 bit = 1ULL << (seq % VINE_BLOCK_SEQS);

	if (stream->last_seen != now)
		stream->last_seen = now;
	for (int i = 0; i < VINE_WINDOW_TRIES; i++) {
		__u64 old = *(volatile __u64 *)word;
		__s32 ahead = (__s32)(block - (__u32)(old >> 32));
		__u64 marked = ahead ? (__u64)block << 32 | bit : old | bit;

		if (old && ahead < 0)
			return VINE_TOO_OLD;
		if (marked == old)
			return VINE_DUPLICATE;
		if (__sync_val_compare_and_swap(word, old, marked) == old)
			return VINE_NEW;
	}
	return VINE_TOO_OLD;
}

VINE_INLINE bool vine_stream_idle(const struct vine_stream *stream, __u32 now)
{
	return (__s32)(now - stream->last_seen) > VINE_STREAM_IDLE;
}

/* Returns whether the datagram is new, and counts the drop if it is not. */
VINE_INLINE bool vine_is_new(enum vine_novelty novelty, struct vine_counters *counters)
{
	if (novelty == VINE_DUPLICATE)
		counters->dropped_duplicate++;
	else if (novelty == VINE_TOO_OLD)
		counters->dropped_too_old++;
	else if (novelty != VINE_NEW)
		counters->dropped_streams_full++;
	return novelty == VINE_NEW;
}

/* Folds a sum of 16-bit or 32-bit words into their ones'-complement sum, in their byte order. */
VINE_INLINE __u16 vine_fold(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return (__u16)((sum & 0xffff) + (sum >> 16));
}

#endif
