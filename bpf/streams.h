/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* Keeps the kernel's duplicate filter: a map with a window of seqs for each stream. */
#ifndef BPF_STREAMS_H
#define BPF_STREAMS_H

#include "maps.h"

/* Too large for the stack. */
static const struct vine_stream empty_stream;

/*
 * With many streams the window is seldom cached. Touching it early overlaps the cache miss with the
 * route's lookup.
 */
VINE_INLINE void streams_prefetch(__u64 id, __u32 seq)
{
	struct vine_stream *stream = bpf_map_lookup_elem(&vine_streams, &id);

	if (stream)
		(void)*(volatile __u64 *)vine_stream_word(stream, seq);
}

/* Returns an enum vine_novelty. It is global, so that the verifier checks it only once. */
__noinline int streams_mark(__u64 id, __u32 seq, __u32 now)
{
	struct vine_stream *stream = bpf_map_lookup_elem(&vine_streams, &id);

	if (!stream) {
		/* If another CPU is first, its entry serves as well. */
		bpf_map_update_elem(&vine_streams, &id, &empty_stream, BPF_NOEXIST);
		stream = bpf_map_lookup_elem(&vine_streams, &id);
	}
	return stream ? vine_stream_mark(stream, seq, now) : VINE_NO_ROOM;
}

#endif
