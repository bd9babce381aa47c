/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/*
 * Relays a run: several datagrams in one GSO packet, as a veth passes it on. If all take the same
 * route, TC clones the packet whole. Each is still authenticated, filtered and tagged by itself.
 */
#ifndef BPF_RUN_H
#define BPF_RUN_H

#include "admit.h"

/* So that a set of a run's datagrams fits a __u64. */
#define MAX_RUN 64

/* A copy must fit an IPv4 packet, however the run came. */
#define MAX_RUN_BYTES (0xffff - sizeof(struct iphdr) - sizeof(struct udphdr))

#define FLAGS_SHIFT 16 /* in the header's first block, as a big-endian number */

/* Where the i-th datagram starts, in a packet that has an Ethernet header. */
VINE_INLINE __u32 datagram_at(const struct __sk_buff *skb, __u32 i)
{
	return ETH_HLEN + udp_offset(skb->protocol == bpf_htons(ETH_P_IPV6)) +
	       sizeof(struct udphdr) + i * skb->gso_size;
}

/* Compares the fields that decide where a datagram goes: all before the seq, except the flags. */
VINE_INLINE bool same_route(const union header *a, const union header *b)
{
	__u64 flags = bpf_cpu_to_be64(0xffULL << FLAGS_SHIFT);

	return !((a->blocks[0] ^ b->blocks[0]) & ~flags) && a->fields.route == b->fields.route &&
	       a->fields.stream == b->fields.stream;
}

/* Whether the i-th datagram is well formed, authentic and on the same route as the first. */
__noinline int vine_run_has(struct __sk_buff *skb, const union header *first, __u32 i, __u32 now)
{
	__u32 at = datagram_at(skb, i), left = skb->len - at;
	const struct vine_link *link;
	union header hdr;

	if (!first || bpf_skb_load_bytes(skb, at, &hdr, sizeof(hdr.fields)))
		return false;
	link = array_at(&vine_links, bpf_ntohs(hdr.fields.link));
	return link && link->in_use && same_route(&hdr, first) &&
	       vine_well_formed(&hdr.fields, left < skb->gso_size ? left : skb->gso_size) &&
	       tag_holds(&hdr, link) && vine_stamp_fresh(&hdr.fields, link, now);
}

/*
 * Tells a true GSO packet from a list made by rx-gro-list, since some kernels crash if a program
 * changes a list. A GSO packet's checksum field holds the sum of its pseudo-header, while a list
 * keeps its first datagram's checksum.
 */
VINE_INLINE bool is_one_packet(struct __sk_buff *skb)
{
	__u32 udp_at = datagram_at(skb, 0) - sizeof(struct udphdr), addresses[8] = { 0 };
	__u32 bytes = skb->protocol == bpf_htons(ETH_P_IPV6) ? sizeof(addresses) : 8;
	struct udphdr udp;

	return !bpf_skb_load_bytes(skb, udp_at - bytes, addresses, bytes) &&
	       !bpf_skb_load_bytes(skb, udp_at, &udp, sizeof(udp)) &&
	       udp.check == vine_fold(sum_words(addresses, 8) + bpf_htons(IPPROTO_UDP) + udp.len);
}

/* Returns how many datagrams the packet has, or 0 if the daemon must take them one by one. */
__noinline int vine_run_length(struct __sk_buff *skb, const union header *first, __u32 now)
{
	if (!first || first->fields.type != VINE_TYPE_DATA ||
	    skb->len - datagram_at(skb, 0) > MAX_RUN_BYTES || !is_one_packet(skb))
		return 0;
	for (__u32 i = 0; i < MAX_RUN; i++) {
		if (!vine_run_has(skb, first, i, now))
			return 0;
		if (datagram_at(skb, i + 1) >= skb->len)
			return (int)i + 1;
	}
	return 0;
}

/* Marks the i-th datagram as seen. Returns 1 if it is new, and else 0. */
__noinline int vine_run_mark_one(struct __sk_buff *skb, __u64 stream, __u32 i, __u32 now)
{
	struct vine_counters *counters = array_at(&vine_counters, 0);
	__u32 at = datagram_at(skb, i) + offsetof(struct vine_data_hdr, seq);
	__be32 seq;

	return counters && !bpf_skb_load_bytes(skb, at, &seq, sizeof(seq)) &&
	       vine_is_new(streams_mark(stream, bpf_ntohl(seq), now), counters);
}

/* Returns how many of the datagrams are new, and sets a bit for each. */
__noinline int vine_run_mark(struct __sk_buff *skb, __u64 stream, __u32 n, __u32 now, __u64 *bits)
{
	int count = 0;

	for (__u32 i = 0; bits && i < n && i < MAX_RUN; i++) {
		int one = vine_run_mark_one(skb, stream, i, now);

		*bits |= (__u64)one << i;
		count += one;
	}
	return count;
}

/* Gives the i-th datagram the hops and the stamp of the first, and a peer's link and tag. */
__noinline int vine_run_address_one(struct __sk_buff *skb, const union header *first, __u32 i,
				    __u32 index)
{
	const struct vine_state *state = array_at(&vine_state, 0);
	const struct vine_peer *peer = array_at(&vine_peers, index);
	union header hdr;

	if (!first || !state || !peer ||
	    bpf_skb_load_bytes(skb, datagram_at(skb, i), &hdr, sizeof(hdr.fields)))
		return false;
	hdr.fields.hops = first->fields.hops;
	hdr.fields.flags &= ~state->muted_flags;
	hdr.fields.stamp = first->fields.stamp;
	header_address(&hdr, peer);
	return !bpf_skb_store_bytes(skb, datagram_at(skb, i), &hdr, sizeof(hdr.fields), 0);
}

/* Addresses all datagrams but the first, which is written with the packet's other headers. */
__noinline int vine_run_address(struct __sk_buff *skb, const union header *first, __u32 n,
				__u32 index)
{
	for (__u32 i = 1; i < n && i < MAX_RUN; i++) {
		if (!vine_run_address_one(skb, first, i, index))
			return false;
	}
	return true;
}

#endif
