// SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause
/* Forwards at TC ingress by cloning, and lets the daemon use the kernel's duplicate filter. */
#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "keyed.h"
#include "run.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* Unlike TC_ACT_OK, this lets later filters run. */
#define NOT_OURS TC_ACT_UNSPEC

#define LONGEST_HEADERS (ETH_HLEN + payload_offset(true) + sizeof(struct ipv6_fragment))

/*
 * The verdict on a datagram that we have handled. The daemon sets TC_ACT_STOLEN for a filter, and
 * TC_ACT_SHOT for tcx, which would take TC_ACT_STOLEN to mean "go on".
 */
int consumed;

struct replication {
	struct transit transit;
	struct __sk_buff *skb;
	__u64 admitted;	 /* a bit for each datagram */
	__u32 datagrams; /* in the packet */
	__u32 copies;
	__u8 hops; /* as received */
	__u8 muted_flags;
	bool partial;
};

/*
 * A layer-3 device, such as WireGuard, has no layer-2 header, and no field says so. We load the
 * last linear byte at an offset from the network header, which works only if the packet starts with
 * that header.
 */
VINE_INLINE __u32 l2_header_bytes(struct __sk_buff *skb)
{
	void *data = (void *)(long)skb->data, *end = (void *)(long)skb->data_end;
	__u64 linear = end - data;
	__u8 last;

	barrier_var(linear); /* or clang does 32-bit arithmetic on the pointers */
	if (bpf_skb_load_bytes_relative(skb, linear - 1, &last, 1, BPF_HDR_START_NET))
		return ETH_HLEN;
	return 0;
}

/* Makes a UDP packet's headers linear. TCP and other traffic stays as the driver laid it out. */
VINE_INLINE void pull_udp_headers(struct __sk_buff *skb, __u32 ip_at)
{
	__u32 want = skb->len < LONGEST_HEADERS ? skb->len : LONGEST_HEADERS;
	__u32 at = skb->protocol == bpf_htons(ETH_P_IP) ? offsetof(struct iphdr, protocol)
							: offsetof(struct ipv6hdr, nexthdr);
	__u8 protocol;

	if ((void *)(long)skb->data + LONGEST_HEADERS <= (void *)(long)skb->data_end)
		return;
	if (!bpf_skb_load_bytes(skb, ip_at + at, &protocol, 1) && protocol == IPPROTO_UDP)
		bpf_skb_pull_data(skb, want);
}

/*
 * A packet from a local socket leaves its checksum for a device to finish (CHECKSUM_PARTIAL), and
 * no helper tells that. But such a packet ignores a checksum update, so we try one and undo it.
 */
VINE_INLINE bool checksum_is_partial(struct __sk_buff *skb)
{
	__u32 at = ETH_HLEN + udp_offset(skb->protocol == bpf_htons(ETH_P_IPV6)) +
		   offsetof(struct udphdr, check);
	__u16 before = 0, after = 0;

	bpf_skb_load_bytes(skb, at, &before, sizeof(before));
	bpf_l4_csum_replace(skb, at, 0, 1, sizeof(before));
	bpf_skb_load_bytes(skb, at, &after, sizeof(after));
	bpf_l4_csum_replace(skb, at, 1, 0, sizeof(before));
	return before == after;
}

VINE_INLINE long store_headers(struct __sk_buff *skb, const union header *hdr,
			       const struct vine_peer *peer, bool ipv6, bool partial)
{
	/* Two bytes in, so that the IP header is aligned as the stack demands. */
	__u32 buffer[(2 + ETH_HLEN + sizeof(struct ipv6hdr) + sizeof(struct udphdr)) / 4 +
		     HEADER_WORDS];
	__u16 udp_bytes = skb->len - ETH_HLEN - udp_offset(ipv6) - sizeof(struct udphdr);
	void *eth = (void *)buffer + 2;

	write_ethernet(eth, peer, ip_protocol(ipv6));
	frame_write(eth + ETH_HLEN, hdr, peer, ipv6, udp_bytes, partial);
	/* The receiving device's checksum covers all but the Ethernet header. */
	return bpf_skb_store_bytes(skb, 0, eth, ETH_HLEN, 0)
		       ?: bpf_skb_store_bytes(skb, ETH_HLEN, eth + ETH_HLEN, payload_offset(ipv6),
					      BPF_F_RECOMPUTE_CSUM);
}

/*
 * Turns the packet into a peer's copy, and returns whether that was sent. Even the last is sent as
 * a clone, since bpf_redirect() would not tell. This is global so that the verifier checks it once,
 * not for each path that leads here.
 */
__noinline int vine_tc_send(struct __sk_buff *skb, union header *hdr, __u32 index, bool partial)
{
	const struct vine_peer *peer = array_at(&vine_peers, index);
	bool ipv6;

	if (!hdr || !peer)
		return false;
	ipv6 = peer->ipv6;
	if (skb->protocol != ip_protocol(ipv6) && bpf_skb_change_proto(skb, ip_protocol(ipv6), 0))
		return false;
	header_address(hdr, peer);
	if (ipv6 ? store_headers(skb, hdr, peer, true, partial)
		 : store_headers(skb, hdr, peer, false, partial))
		return false;
	return !bpf_clone_redirect(skb, peer->way.ifindex, 0);
}

/* Changes the received header in place, as on Linux 6.1 the stack has no room for a second. */
VINE_INLINE void copies_begin(struct replication *r, struct __sk_buff *skb)
{
	r->partial = checksum_is_partial(skb);

	/* Make a run linear once, or each header that is written would copy the packet again. */
	if (skb->gso_size)
		bpf_skb_pull_data(skb, skb->len);
	header_advance(&r->transit.frame.hdr, r->transit.now);
}

VINE_INLINE void copy_to(struct replication *r, __u32 index)
{
	union header *hdr = &r->transit.frame.hdr;

	if (vine_run_address(r->skb, hdr, r->datagrams, index) &&
	    vine_tc_send(r->skb, hdr, index, r->partial))
		r->copies += r->datagrams;
	else
		r->transit.counters->dropped_send_failed += r->datagrams;
}

static long copy_to_hop(__u32 i, struct replication *r)
{
	__u32 index;

	if (next_hop(&r->transit, i, VINE_PATH_TC, &index))
		copy_to(r, index);
	return 0;
}

/* Hands up the i-th datagram as received, except for the link, stamp and tag of the last copy. */
static long hand_up_datagram(__u32 i, struct replication *r)
{
	struct eth_frame *frame = &r->transit.frame;
	__u32 at = datagram_at(r->skb, i);

	if (!(r->admitted >> i & 1) ||
	    bpf_skb_load_bytes(r->skb, at, &frame->hdr, sizeof(frame->hdr.fields)))
		return 0;
	frame->hdr.fields.hops = r->hops;
	frame->hdr.fields.flags &= ~r->muted_flags;
	frame->payload_at = at + sizeof(frame->hdr.fields);
	hand_up(&r->transit, r->skb, (load_bytes_fn *)bpf_skb_load_bytes);
	return 0;
}

/* A run that is new in part is copied whole, and the next hops' filters drop the rest. */
VINE_INLINE int forward_data(struct replication *r, struct __sk_buff *skb,
			     const struct vine_state *state)
{
	struct transit *t = &r->transit;
	__u32 admitted, steps;

	if (!find_route(t, state, r->datagrams))
		return TC_ACT_SHOT;
	r->hops = t->frame.hdr.fields.hops;
	r->muted_flags = state->muted_flags;
	admitted = vine_run_mark(skb, bpf_be64_to_cpu(t->frame.hdr.fields.stream), r->datagrams,
				 t->now, &r->admitted);
	if (!admitted)
		return TC_ACT_SHOT;
	count_admitted(t, admitted);
	steps = hops_begin(t);
	if (steps) {
		copies_begin(r, skb);
		bpf_loop(steps, copy_to_hop, r, 0);
		t->counters->forwarded_kernel += r->copies;
		__sync_fetch_and_add(&t->route->forwarded, r->copies);
	}
	bpf_loop(r->datagrams, hand_up_datagram, r, 0);
	return consumed;
}

__noinline int vine_tc_keyed_hop(struct __sk_buff *skb, const struct eth_frame *frame)
{
	return keyed_next_hop(skb, (load_bytes_fn *)bpf_skb_load_bytes, frame);
}

VINE_INLINE int forward_keyed(struct replication *r, struct __sk_buff *skb)
{
	struct transit *t = &r->transit;
	int index = vine_tc_keyed_hop(skb, &t->frame);

	if (index == KEYED_REFUSED)
		return TC_ACT_SHOT;
	if (keyed_admit(t, array_at(&vine_peers, index), VINE_PATH_TC, skb,
			(load_bytes_fn *)bpf_skb_load_bytes)) {
		copies_begin(r, skb);
		copy_to(r, index);
		t->counters->forwarded_kernel += r->copies;
		t->counters->keyed_kernel += r->copies;
	}
	return consumed;
}

VINE_INLINE int send_probe(struct replication *r, struct __sk_buff *skb)
{
	copies_begin(r, skb);
	vine_tc_send(skb, &r->transit.frame.hdr, r->transit.from, r->partial);
	return consumed;
}

/* Gives a layer-3 device's packet an Ethernet header. A redirect to such a device removes it. */
VINE_INLINE bool ensure_l2_header(struct eth_frame *frame, struct __sk_buff *skb, __u32 ip_at)
{
	if (ip_at)
		return true;
	frame->payload_at += ETH_HLEN;
	return !bpf_skb_change_head(skb, ETH_HLEN, 0);
}

/* A run needs a partial checksum, so that the device which cuts it up finishes each datagram's. */
VINE_INLINE bool is_run(struct replication *r, struct __sk_buff *skb, __u32 ip_at)
{
	r->datagrams = ip_at && checksum_is_partial(skb)
			       ? vine_run_length(skb, &r->transit.frame.hdr, r->transit.now)
			       : 0;
	return r->datagrams;
}

/* Whether the packet must go to the socket. XDP passes these cases on, so only TC counts them. */
VINE_INLINE bool left_to_socket(struct replication *r, struct __sk_buff *skb, __u32 ip_at,
				enum frame_kind kind, const struct vine_state *state)
{
	struct transit *t = &r->transit;

	if (kind == FRAME_FRAGMENT)
		t->counters->handed_up_fragment++;
	else if (kind == FRAME_ODD_LENGTH)
		t->counters->handed_up_odd_framing++;
	else if (kind == FRAME_MALFORMED && !skb->gso_size)
		return true;
	else if (!lease_holds(t, state))
		t->counters->handed_up_lease_ended++;
	else if (skb->gso_size && !is_run(r, skb, ip_at))
		t->counters->handed_up_aggregate++;
	else
		return false;
	return true;
}

SEC("tc")
int vine_tc(struct __sk_buff *skb)
{
	const struct vine_state *state = array_at(&vine_state, 0);
	struct replication r = { .skb = skb, .datagrams = 1 };
	struct transit *t = &r.transit;
	enum frame_kind kind;
	enum authenticity authenticity;
	__u32 ip_at;

	t->counters = array_at(&vine_counters, 0);
	if (!state || !t->counters || skb->pkt_type != PACKET_HOST || skb->vlan_present)
		return NOT_OURS;
	ip_at = l2_header_bytes(skb);
	pull_udp_headers(skb, ip_at);
	kind = frame_parse(&t->frame, skb->protocol, (void *)(long)skb->data, ip_at,
			   (void *)(long)skb->data_end, skb->len, state->port);
	if (kind == FRAME_OTHER || left_to_socket(&r, skb, ip_at, kind, state))
		return NOT_OURS;
	authenticity = authenticate(t, state);
	if (authenticity == AUTHENTICITY_UNDECIDED)
		return NOT_OURS;
	if (authenticity == AUTHENTICITY_REFUSED)
		return TC_ACT_SHOT;
	if (t->frame.hdr.fields.type == VINE_TYPE_ECHO && !probe_begin(t, VINE_PATH_TC))
		return NOT_OURS;
	if (!ensure_l2_header(&t->frame, skb, ip_at))
		return NOT_OURS;
	if (t->frame.hdr.fields.type == VINE_TYPE_PROBE)
		return send_probe(&r, skb);
	if (t->frame.hdr.fields.type == VINE_TYPE_KEYED)
		return forward_keyed(&r, skb);
	return forward_data(&r, skb, state);
}

/* The daemon runs this for data that it publishes, or that reached its socket. */
SEC("syscall")
int vine_mark(const struct vine_filter_call *call)
{
	for (__u32 i = 1; i <= call->ahead && i < VINE_BLOCK_SEQS; i++)
		streams_mark(call->stream, call->seq + i, call->now);
	return streams_mark(call->stream, call->seq, call->now);
}

static long forget_if_idle(void *map, const __u64 *id, const struct vine_stream *stream,
			   const __u32 *now)
{
	if (vine_stream_idle(stream, *now))
		bpf_map_delete_elem(map, id);
	return 0;
}

SEC("syscall")
int vine_sweep(const struct vine_filter_call *call)
{
	__u32 now = call->now;

	bpf_for_each_map_elem(&vine_streams, forget_if_idle, &now, 0);
	return 0;
}
