/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* The forwarding rule, except for sending. user/datapath/forward.c has the same steps in order. */
#ifndef BPF_ADMIT_H
#define BPF_ADMIT_H

#include "frame.h"
#include "routes.h"
#include "streams.h"

/* A data datagram on its way through a program. */
struct transit {
	struct eth_frame frame;
	struct vine_counters *counters;
	struct vine_route *route;
	struct vine_action action; /* a peer leaves its set once the kernel has dealt with it */
	__u64 route_id;
	__u32 now;
	__u32 from;   /* the peer that gets no copy */
	__u32 skip;   /* next hops to pass over before the first copy */
	__u32 cursor; /* the peer index from which to look for the next */
	bool unsent;  /* some copy is left to the daemon */
	bool quiet;   /* the daemon gets it, but is not woken */
};

VINE_INLINE bool lease_holds(struct transit *t, const struct vine_state *state)
{
	t->now = bpf_ktime_get_coarse_ns() >> VINE_STAMP_SHIFT;
	return (__s32)(state->lease_end - t->now) > 0;
}

VINE_INLINE bool tag_holds(const union header *hdr, const struct vine_link *link)
{
	__le64 tag;

	copy_words(&tag, &hdr->words[TAG_WORD], 2);
	return tag == header_tag(hdr, &link->key);
}

enum authenticity {
	AUTHENTICITY_PROVEN,
	AUTHENTICITY_REFUSED,
	AUTHENTICITY_UNDECIDED,
};

/*
 * If our daemon has gone silent, a new one may be using its UDP port without having adopted these
 * maps. So what we cannot authenticate is then passed to the socket instead of being dropped.
 */
VINE_INLINE enum authenticity refuse(const struct transit *t, const struct vine_state *state,
				     __u64 *counter)
{
	if (state->lease_end - t->now < VINE_LEASE - VINE_SILENCE)
		return AUTHENTICITY_UNDECIDED;
	++*counter;
	return AUTHENTICITY_REFUSED;
}

VINE_INLINE enum authenticity authenticate(struct transit *t, const struct vine_state *state)
{
	const union header *hdr = &t->frame.hdr;
	const struct vine_link *link = array_at(&vine_links, bpf_ntohs(hdr->fields.link));

	if (!link || !link->in_use)
		return refuse(t, state, &t->counters->dropped_unknown_link);
	if (!tag_holds(hdr, link))
		return refuse(t, state, &t->counters->dropped_bad_tag);
	if (!vine_stamp_fresh(&hdr->fields, link, t->now))
		return refuse(t, state, &t->counters->dropped_stale_stamp);
	t->from = link->peer;
	return AUTHENTICITY_PROVEN;
}

VINE_INLINE bool find_route(struct transit *t, const struct vine_state *state, __u32 datagrams)
{
	const struct vine_data_hdr *hdr = &t->frame.hdr.fields;
	const union vine_secret *mask = vine_mask_key(state, bpf_ntohs(hdr->key_id));
	__u64 stream = bpf_be64_to_cpu(hdr->stream);

	if (!mask) {
		t->counters->dropped_unknown_key += datagrams;
		return false;
	}
	t->route_id = bpf_be64_to_cpu(
		hdr->route ^ siphash(&t->frame.hdr.blocks[STREAM_BLOCK], sizeof(stream), mask));
	streams_prefetch(stream, bpf_ntohl(hdr->seq));
	t->route = route_match(t->route_id, stream, &t->action);
	if (!t->route) {
		t->counters->dropped_no_route += datagrams;
		return false;
	}
	if (state->leaf)
		t->action.n_peers = 0;
	t->frame.hdr.fields.flags &= ~state->muted_flags;
	return true;
}

VINE_INLINE bool at_hop_limit(const struct transit *t)
{
	return t->frame.hdr.fields.hops >= VINE_MAX_HOPS;
}

VINE_INLINE bool mark_as_seen(struct transit *t)
{
	const struct vine_data_hdr *hdr = &t->frame.hdr.fields;

	return vine_is_new(streams_mark(bpf_be64_to_cpu(hdr->stream), bpf_ntohl(hdr->seq), t->now),
			   t->counters);
}

VINE_INLINE void count_admitted(struct transit *t, __u32 datagrams)
{
	__sync_fetch_and_add(&t->route->received, datagrams);
	if (t->action.n_peers && at_hop_limit(t))
		t->counters->dropped_hop_limit += datagrams;
}

/*
 * The first step that changes any table. Before it, XDP may still leave the datagram to TC. Only
 * XDP calls it, as TC marks and counts a whole run at once.
 */
VINE_INLINE bool admit(struct transit *t)
{
	if (!mark_as_seen(t))
		return false;
	count_admitted(t, 1);
	return true;
}

/* Returns how often to call next_hop(): once for each hop to skip, and once for each next hop. */
VINE_INLINE __u32 hops_begin(struct transit *t)
{
	if (!t->action.n_peers || at_hop_limit(t))
		return 0;
	/* Rotate the order, or a full queue would always starve the same peers. */
	t->skip = bpf_ntohl(t->frame.hdr.fields.seq) % t->action.n_peers;
	return t->skip + t->action.n_peers;
}

/* Whether the kernel is to make this peer's copy, by one of these paths. */
VINE_INLINE bool is_reached(struct vine_peer *peer, __u32 paths)
{
	/* The count stops at its limit, so that CPUs do not keep writing to a shared cache line. */
	if (peer->copies < VINE_COPIES_PER_PROBE)
		peer->copies++;
	return peer->proved & paths;
}

/* Steps to the next hop. Returns NULL if it is skipped, gets no copy or is left to the daemon. */
VINE_INLINE const struct vine_peer *next_hop(struct transit *t, __u32 i, __u32 paths, __u32 *index)
{
	struct vine_peer *peer;

	*index = peer_set_next(&t->action.peers, t->cursor);
	t->cursor = *index + 1;
	if (i < t->skip)
		return NULL;
	peer = array_at(&vine_peers, *index);
	if (!peer || !peer->in_use || *index == t->from) {
		peer = NULL;
	} else if (!is_reached(peer, paths) || datagram_bytes(&t->frame.hdr) > peer->way.largest) {
		t->unsent = true;
		return NULL;
	}
	peer_set_remove(&t->action.peers, *index);
	return peer;
}

/* Counts this hop and renews the stamp. header_address() does the part that differs by peer. */
VINE_INLINE void header_advance(union header *hdr, __u32 now)
{
	hdr->fields.hops++;
	hdr->fields.stamp = bpf_htonl(now);
}

/* Turns an echo into a probe for its sender, if it asks for one by this path. */
VINE_INLINE bool probe_begin(struct transit *t, __u32 path)
{
	struct vine_data_hdr *hdr = &t->frame.hdr.fields;

	if (!(hdr->seq & bpf_htonl(path)))
		return false;
	hdr->type = VINE_TYPE_PROBE;
	hdr->seq = bpf_htonl(path);
	return true;
}

/* bpf_skb_load_bytes or bpf_xdp_load_bytes. Inlining makes it a direct call. */
typedef long load_bytes_fn(void *ctx, __u32 offset, void *to, __u32 len);

static bool wakeup_owed;

/*
 * A run of datagrams wakes the daemon once, at its end. If the last is lost, the next upcall
 * without "more" wakes it. That wake-up must be forced, because by default the ring wakes only a
 * reader that has read all earlier records.
 */
VINE_INLINE void submit(struct vine_upcall *up, bool more)
{
	if (more) {
		bpf_ringbuf_submit(up, BPF_RB_NO_WAKEUP);
		wakeup_owed = true;
	} else if (wakeup_owed) {
		wakeup_owed = false;
		bpf_ringbuf_submit(up, BPF_RB_FORCE_WAKEUP);
	} else {
		bpf_ringbuf_submit(up, 0);
	}
}

VINE_INLINE void upcall(struct transit *t, void *ctx, load_bytes_fn *load_bytes, bool deliver,
			__u64 room)
{
	struct vine_upcall *up = bpf_ringbuf_reserve(&vine_ring, sizeof(*up) + room, 0);
	__u64 last = bpf_ntohs(t->frame.hdr.fields.len) - 1ULL;

	if (!up) {
		t->counters->dropped_ring_full++;
		return;
	}
	up->route = t->route_id;
	if (t->unsent)
		up->unsent = t->action.peers;
	else
		up->unsent = (struct vine_peer_set){ 0 };
	copy_words(&up->hdr, t->frame.hdr.words, HEADER_WORDS);
	up->deliver = deliver;
	up->from = t->from;
	/* Older verifiers learn nothing from "not zero", and the helper refuses a length of 0. */
	barrier_var(last);
	if (last < room)
		load_bytes(ctx, t->frame.payload_at, up + 1, last + 1);
	submit(up, t->quiet || t->frame.hdr.fields.flags & VINE_FLAG_MORE);
}

/* The verifier wants a record's size to be a constant. */
VINE_INLINE void upcall_sized(struct transit *t, void *ctx, load_bytes_fn *load_bytes, bool deliver)
{
	__u16 len = bpf_ntohs(t->frame.hdr.fields.len);

	if (len <= VINE_SHORT_PAYLOAD)
		upcall(t, ctx, load_bytes, deliver, VINE_SHORT_PAYLOAD);
	else if (len <= VINE_MAX_DATA_PAYLOAD)
		upcall(t, ctx, load_bytes, deliver, VINE_MAX_DATA_PAYLOAD);
	else if (len <= VINE_PAGE_PAYLOAD)
		upcall(t, ctx, load_bytes, deliver, VINE_PAGE_PAYLOAD);
	else
		upcall(t, ctx, load_bytes, deliver, VINE_MAX_JUMBO_PAYLOAD);
}

/* A poll is not handed up when the ring is crowded: the neighbour's daemon repeats it anyway. */
VINE_INLINE bool carries_poll(const struct transit *t)
{
	return t->frame.hdr.fields.flags & VINE_FLAG_POLL &&
	       bpf_ringbuf_query(&vine_ring, BPF_RB_AVAIL_DATA) < VINE_RING_BYTES / 4;
}

/* Gives the daemon what it is to deliver or to send on, and the polls that pass. */
VINE_INLINE void hand_up(struct transit *t, void *ctx, load_bytes_fn *load_bytes)
{
	t->quiet = !t->unsent && !t->action.local;
	if (t->unsent)
		t->counters->handed_up_unresolved++;
	if (t->quiet && !carries_poll(t))
		return;
	upcall_sized(t, ctx, load_bytes, t->action.local);
}

#endif
