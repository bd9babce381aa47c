/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* Reads the headers of a received frame, and writes those of a copy. */
#ifndef BPF_FRAME_H
#define BPF_FRAME_H

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include "maps.h"
#include "siphash.h"

#define IP_DONT_FRAGMENT 0x4000
#define IP_MORE_FRAGMENTS 0x2000
#define IP_FRAGMENT_OFFSET 0x1fff
#define IPV6_FRAGMENT_OFFSET 0xfff8
#define COPY_TTL 64

#define HEADER_WORDS (sizeof(struct vine_data_hdr) / 4)
#define TAG_WORD (VINE_TAGGED_BYTES / 4)
#define STREAM_BLOCK (__builtin_offsetof(struct vine_data_hdr, stream) / 8)
#define LINK_SHIFT 32 /* in the first block, as a big-endian number */

/* The header, aligned. Clang would move the packed one a byte at a time. */
union header {
	struct vine_data_hdr fields;
	__u32 words[HEADER_WORDS];
	__le64 blocks[(HEADER_WORDS + 1) / 2];
};

struct ipv6_fragment {
	__u8 nexthdr;
	__u8 reserved;
	__be16 offset;
	__be32 id;
};

struct vlan_tag {
	__be16 tci;
	__be16 protocol;
};

enum frame_kind {
	FRAME_OTHER, /* for the network stack, which includes our socket */
	FRAME_DATA,
	FRAME_MALFORMED,  /* or several datagrams as one packet */
	FRAME_FRAGMENT,	  /* the first of a data datagram */
	FRAME_ODD_LENGTH, /* data whose frame, IP and UDP lengths disagree */
};

struct eth_frame {
	union header hdr;
	__u32 udp_bytes;  /* of the UDP payload */
	__u32 payload_at; /* where in the frame the data header ends */
};

/* These two offsets are from the start of the IP header. */
VINE_INLINE __u32 udp_offset(bool ipv6)
{
	return ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

VINE_INLINE __u32 payload_offset(bool ipv6)
{
	return udp_offset(ipv6) + sizeof(struct udphdr) + sizeof(struct vine_data_hdr);
}

VINE_INLINE void copy_words(void *to, const void *from, __u32 n)
{
#pragma unroll
	for (__u32 i = 0; i < n; i++)
		((__u32 *)to)[i] = ((const __u32 *)from)[i];
}

VINE_INLINE __u64 sum_words(const void *words, __u32 n)
{
	__u64 sum = 0;

#pragma unroll
	for (__u32 i = 0; i < n; i++)
		sum += ((const __u32 *)words)[i];
	return sum;
}

VINE_INLINE bool asks_for_probe(const struct vine_data_hdr *hdr)
{
	return hdr->type == VINE_TYPE_ECHO && hdr->seq & bpf_htonl(VINE_PATHS_TO_TRY);
}

VINE_INLINE bool read_data(struct eth_frame *frame, const struct udphdr *udp, const void *end,
			   const union vine_ip *to, __u16 port)
{
	const struct vine_data_hdr *hdr = (const void *)(udp + 1);

	if ((const void *)(hdr + 1) > end || udp->dest != bpf_htons(port))
		return false;
	if (hdr->version != VINE_WIRE_VERSION ||
	    !(vine_is_forwarded(hdr->type) || asks_for_probe(hdr)))
		return false;
	copy_words(frame->hdr.words, hdr, HEADER_WORDS);
	frame->udp_bytes = bpf_ntohs(udp->len) - sizeof(*udp);
	return bpf_map_lookup_elem(&vine_addresses, to);
}

VINE_INLINE enum frame_kind check_length(const struct eth_frame *frame, bool ipv6, __u32 ip_len,
					 __u32 len)
{
	if (len != ip_len || len != udp_offset(ipv6) + sizeof(struct udphdr) + frame->udp_bytes)
		return FRAME_ODD_LENGTH;
	return vine_well_formed(&frame->hdr.fields, frame->udp_bytes) ? FRAME_DATA
								      : FRAME_MALFORMED;
}

VINE_INLINE enum frame_kind parse_ipv4(struct eth_frame *frame, const struct iphdr *ip,
				       const void *end, __u32 len, __u16 port)
{
	union vine_ip to = { .words[2] = bpf_htonl(0xffff) };

	if ((const void *)(ip + 1) > end || ip->protocol != IPPROTO_UDP || ip->version != 4 ||
	    ip->ihl != sizeof(*ip) / 4 || ip->frag_off & bpf_htons(IP_FRAGMENT_OFFSET))
		return FRAME_OTHER;
	to.words[3] = ip->daddr;
	if (!read_data(frame, (const void *)(ip + 1), end, &to, port))
		return FRAME_OTHER;
	if (ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS))
		return FRAME_FRAGMENT;
	return check_length(frame, false, bpf_ntohs(ip->tot_len), len);
}

VINE_INLINE enum frame_kind parse_ipv6(struct eth_frame *frame, const struct ipv6hdr *ip,
				       const void *end, __u32 len, __u16 port)
{
	const struct ipv6_fragment *fragment = (const void *)(ip + 1);
	union vine_ip to;

	if ((const void *)(fragment + 1) > end || ip->version != 6)
		return FRAME_OTHER;
	copy_words(&to, &ip->daddr, 4);
	if (ip->nexthdr == IPPROTO_UDP && read_data(frame, (const void *)(ip + 1), end, &to, port))
		return check_length(frame, true, sizeof(*ip) + bpf_ntohs(ip->payload_len), len);
	if (ip->nexthdr == IPPROTO_FRAGMENT && fragment->nexthdr == IPPROTO_UDP &&
	    !(fragment->offset & bpf_htons(IPV6_FRAGMENT_OFFSET)) &&
	    read_data(frame, (const void *)(fragment + 1), end, &to, port))
		return FRAME_FRAGMENT;
	return FRAME_OTHER;
}

/* The IP packet starts ip_at bytes into a frame of len bytes, whose headers lie before end. */
VINE_INLINE enum frame_kind frame_parse(struct eth_frame *frame, __be16 protocol, const void *data,
					__u32 ip_at, const void *end, __u32 len, __u16 port)
{
	frame->payload_at = ip_at + payload_offset(protocol == bpf_htons(ETH_P_IPV6));
	if (protocol == bpf_htons(ETH_P_IP))
		return parse_ipv4(frame, data + ip_at, end, len - ip_at, port);
	if (protocol == bpf_htons(ETH_P_IPV6))
		return parse_ipv6(frame, data + ip_at, end, len - ip_at, port);
	return FRAME_OTHER;
}

VINE_INLINE __u16 datagram_bytes(const union header *hdr)
{
	return sizeof(hdr->fields) + bpf_ntohs(hdr->fields.len);
}

VINE_INLINE __le64 header_tag(const union header *hdr, const union vine_secret *key)
{
	return siphash(hdr->blocks, VINE_TAGGED_BYTES, key);
}

/*
 * Sets this peer's link number and tag. Here and below, whole words are stored, because the CPU
 * stalls on a load that is wider than the store before it.
 */
VINE_INLINE void header_address(union header *hdr, const struct vine_peer *peer)
{
	__u64 first = bpf_be64_to_cpu(hdr->blocks[0]) & ~(0xffffULL << LINK_SHIFT);
	__le64 tag;

	hdr->blocks[0] = bpf_cpu_to_be64(first | (__u64)peer->link << LINK_SHIFT);
	tag = header_tag(hdr, &peer->key);
	copy_words(&hdr->words[TAG_WORD], &tag, 2);
}

VINE_INLINE __be16 ip_protocol(bool ipv6)
{
	return bpf_htons(ipv6 ? ETH_P_IPV6 : ETH_P_IP);
}

VINE_INLINE void write_ethernet(void *eth, const struct vine_peer *peer, __be16 protocol)
{
	const __u16 *macs = (const void *)peer->way.next_mac;

#pragma unroll
	for (int i = 0; i < ETH_ALEN; i++)
		((__u16 *)eth)[i] = macs[i];
	((__be16 *)eth)[ETH_ALEN] = protocol;
}

/* These two return the sum of the addresses, for the UDP checksum. */
VINE_INLINE __u64 write_ipv4(struct iphdr *ip, const struct vine_peer *peer, __u16 udp_len)
{
	__be32 version_length = bpf_htonl(0x45 << 24 | (sizeof(*ip) + udp_len));
	__be32 id_fragment = bpf_htonl(IP_DONT_FRAGMENT);
	__be32 ttl_protocol = bpf_htonl(COPY_TTL << 24 | IPPROTO_UDP << 16);
	__u64 addresses = (__u64)peer->way.source.words[3] + peer->address.words[3];

	((__be32 *)ip)[0] = version_length;
	((__be32 *)ip)[1] = id_fragment;
	((__be32 *)ip)[2] = ttl_protocol;
	ip->check = ~vine_fold(addresses + version_length + id_fragment + ttl_protocol);
	ip->saddr = peer->way.source.words[3];
	ip->daddr = peer->address.words[3];
	return addresses;
}

VINE_INLINE __u64 write_ipv6(struct ipv6hdr *ip, const struct vine_peer *peer, __u16 udp_len)
{
	*(__be32 *)ip = bpf_htonl(6 << 28);
	ip->payload_len = bpf_htons(udp_len);
	ip->nexthdr = IPPROTO_UDP;
	ip->hop_limit = COPY_TTL;
	copy_words(&ip->saddr, &peer->way.source, 4);
	copy_words(&ip->daddr, &peer->address, 4);
	return sum_words(&ip->saddr, 4) + sum_words(&ip->daddr, 4);
}

/*
 * Writes the IP, UDP and data headers. The UDP checksum is computed anew, as the received one may
 * be partial. With partial set, a device will finish it, so it covers only the pseudo-header. Only
 * such a packet can be a run, and udp_bytes then counts all of its datagrams.
 */
VINE_INLINE void frame_write(void *ip, const union header *hdr, const struct vine_peer *peer,
			     bool ipv6, __u16 udp_bytes, bool partial)
{
	struct udphdr *udp = ip + udp_offset(ipv6);
	__u16 len = sizeof(*udp) + udp_bytes;
	__u64 sum = bpf_htons(IPPROTO_UDP) + bpf_htons(len);
	__u16 check;

	sum += ipv6 ? write_ipv6(ip, peer, len) : write_ipv4(ip, peer, len);
	udp->source = bpf_htons(peer->local_port);
	udp->dest = bpf_htons(peer->port);
	udp->len = bpf_htons(len);
	copy_words(udp + 1, hdr->words, HEADER_WORDS);

	check = ~vine_fold(sum + udp->source + udp->dest + udp->len +
			   sum_words(hdr->words, HEADER_WORDS) + hdr->fields.sum);
	udp->check = partial ? vine_fold(sum) : check ?: 0xffff;
}

#endif
