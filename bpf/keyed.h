/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/*
 * Finds the next hop of keyed data. Whatever does not plainly go on to a peer is handed up, and
 * the daemon decides by its own copy of the table.
 */
#ifndef BPF_KEYED_H
#define BPF_KEYED_H

#include "admit.h"

#define KEY_WORDS (VINE_ORDER_KEY_BYTES / 8)
#define ROUTE_WORD (__builtin_offsetof(struct vine_data_hdr, route) / 4)

/* What keyed_next_hop() returns if not a peer's index. */
#define KEYED_FOR_DAEMON VINE_KEYED_HERE
#define KEYED_REFUSED (-2)

struct keyed_search {
	struct vine_mac_input input;
	__u32 generation;
	__u32 n_hops;
};

VINE_INLINE const struct vine_keyed_page *keyed_page(__u32 generation, __u32 position)
{
	struct vine_keyed_page_key key = { generation, position / VINE_PAGE_HOPS };

	return bpf_map_lookup_elem(&vine_keyed_hops, &key);
}

VINE_INLINE const struct vine_keyed_hop *keyed_hop(const struct keyed_search *s, __u32 position)
{
	const struct vine_keyed_page *page =
		position < s->n_hops ? keyed_page(s->generation, position) : NULL;

	return page ? &page->hops[position % VINE_PAGE_HOPS] : NULL;
}

/*
 * Whether the entry at that position exists and starts at or below the key. The function is global
 * so that the verifier checks it once, and not for each outcome of the binary search.
 */
__noinline int keyed_reaches(const struct keyed_search *s, __u32 position)
{
	const struct vine_keyed_hop *hop = s ? keyed_hop(s, position) : NULL;

	if (!hop)
		return false;
	for (int i = 0; i < KEY_WORDS; i++) {
		__be64 from = hop->from.words[i], key = s->input.key.words[i];

		if (from != key)
			return bpf_be64_to_cpu(from) < bpf_be64_to_cpu(key);
	}
	return true;
}

/* BPF has no barrier, but an atomic operation that returns a value is one. */
VINE_INLINE void order_reads(void)
{
	__u64 word = 0;

	__sync_val_compare_and_swap(&word, 0, 0);
}

VINE_INLINE int keyed_search(struct keyed_search *s, const struct vine_state *state)
{
	const volatile __u32 *generation = &state->keyed_generation;
	const struct vine_keyed_page *first;
	const struct vine_keyed_hop *hop;
	__u32 position = 0;
	int peer;

	s->generation = *generation;
	first = keyed_page(s->generation, 0);
	if (!first)
		return KEYED_FOR_DAEMON;
	s->n_hops = first->n_hops;
	for (__u32 step = VINE_MAX_KEYED / 2; step; step /= 2)
		position += step * keyed_reaches(s, position + step);
	hop = keyed_hop(s, position || keyed_reaches(s, 0) ? position : s->n_hops - 1);
	peer = hop ? hop->peer : KEYED_FOR_DAEMON;
	/* If the table was replaced meanwhile, pages may have gone or been used again. */
	order_reads();
	return *generation == s->generation ? peer : KEYED_FOR_DAEMON;
}

/* Unmasks the key in place, and tells whether its MAC holds. */
__noinline int keyed_open(struct vine_mac_input *input, const union header *hdr,
			  const union vine_secret *mask)
{
	struct vine_mask_input pad;

	if (!input || !hdr || !mask)
		return false;
	copy_words(&pad, &hdr->words[ROUTE_WORD], 5); /* route, stream and seq */
	for (int i = 0; i < KEY_WORDS; i++) {
		pad.word = bpf_htonl(i);
		input->key.words[i] ^= siphash((const __le64 *)&pad, sizeof(pad), mask);
	}
	input->stream = pad.stream;
	input->seq = pad.seq;
	return siphash((const __le64 *)input, VINE_MAC_INPUT_BYTES, mask) == pad.mac;
}

/*
 * Returns a peer's index, KEYED_FOR_DAEMON, or KEYED_REFUSED for a drop that it has counted. Each
 * program wraps this in a function of its own, as its main stack frame has no room for the key.
 */
VINE_INLINE int keyed_next_hop(void *ctx, load_bytes_fn *load_bytes, const struct eth_frame *frame)
{
	struct vine_counters *counters = array_at(&vine_counters, 0);
	const struct vine_state *state = array_at(&vine_state, 0);
	const union vine_secret *mask;
	struct keyed_search s;

	if (!frame || !counters || !state)
		return KEYED_REFUSED;
	__builtin_memset(&s, 0, sizeof(s)); /* the verifier wants the padding set too */
	mask = vine_mask_key(state, bpf_ntohs(frame->hdr.fields.key_id));
	if (!mask)
		counters->dropped_unknown_key++;
	else if (load_bytes(ctx, frame->payload_at, &s.input.key, sizeof(s.input.key)))
		counters->dropped_malformed++;
	else if (!keyed_open(&s.input, &frame->hdr, mask))
		counters->dropped_bad_tag++;
	else
		return state->leaf ? KEYED_FOR_DAEMON : keyed_search(&s, state);
	return KEYED_REFUSED;
}

/*
 * The first step that changes any table. Returns true if the kernel is to send the datagram to the
 * peer. Otherwise the datagram has been dropped or handed up. The peer may be NULL.
 */
VINE_INLINE bool keyed_admit(struct transit *t, struct vine_peer *peer, __u32 paths, void *ctx,
			     load_bytes_fn *load_bytes)
{
	if (!mark_as_seen(t))
		return false;
	if (peer && peer->in_use) {
		if (at_hop_limit(t)) {
			t->counters->dropped_hop_limit++;
			return false;
		}
		if (is_reached(peer, paths))
			return true;
		t->counters->handed_up_unresolved++;
	}
	upcall_sized(t, ctx, load_bytes, false);
	return false;
}

#endif
