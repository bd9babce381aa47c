// SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause
/* Forwards at TC ingress by cloning, and lets the daemon use the kernel's duplicate filter. */
#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "keyed.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* Unlike TC_ACT_OK, this lets later filters run. */
#define NOT_OURS TC_ACT_UNSPEC

#define LONGEST_HEADERS (payload_offset(true) + sizeof(struct ipv6_fragment))

struct replication {
	struct transit transit;
	union header out;
	struct __sk_buff *skb;
	__u32 pending; /* the peer whose copy is next: the last one takes the packet itself */
	__u32 copies;
	bool partial;
};

/* Leaves the layout of TCP and other traffic as the driver made it. */
VINE_INLINE void pull_udp_headers(struct __sk_buff *skb)
{
	__u32 want = skb->len < LONGEST_HEADERS ? skb->len : LONGEST_HEADERS;
	__u32 at = skb->protocol == bpf_htons(ETH_P_IP) ? offsetof(struct iphdr, protocol)
							: offsetof(struct ipv6hdr, nexthdr);
	__u8 protocol;

	if ((void *)(long)skb->data + LONGEST_HEADERS <= (void *)(long)skb->data_end)
		return;
	if (!bpf_skb_load_bytes(skb, ETH_HLEN + at, &protocol, 1) && protocol == IPPROTO_UDP)
		bpf_skb_pull_data(skb, want);
}

/*
 * A packet from a local socket leaves its checksum for a device to finish, and no helper tells
 * or changes that. It shows, though: such a packet ignores a checksum update for its payload.
 */
VINE_INLINE bool checksum_is_partial(struct __sk_buff *skb, bool ipv6)
{
	__u32 at = udp_offset(ipv6) + offsetof(struct udphdr, check);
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
	void *eth = (void *)buffer + 2;

	frame_write(eth, hdr, peer, ipv6, partial);
	/* A sum that the receiving device made covers all but the Ethernet header. */
	return bpf_skb_store_bytes(skb, 0, eth, ETH_HLEN, 0)
		       ?: bpf_skb_store_bytes(skb, ETH_HLEN, eth + ETH_HLEN,
					      payload_offset(ipv6) - ETH_HLEN,
					      BPF_F_RECOMPUTE_CSUM);
}

/*
 * Turns the packet into a peer's copy, and returns the interface that it leaves by, or 0. It is
 * global so that the verifier checks it once, not for each path that leads here.
 */
__noinline int vine_tc_address(struct __sk_buff *skb, union header *hdr, __u32 index, bool partial)
{
	const struct vine_peer *peer = array_at(&vine_peers, index);
	__be16 protocol;

	if (!hdr || !peer)
		return 0;
	protocol = bpf_htons(peer->ipv6 ? ETH_P_IPV6 : ETH_P_IP);
	if (skb->protocol != protocol && bpf_skb_change_proto(skb, protocol, 0))
		return 0;
	header_address(hdr, peer);
	if (protocol == bpf_htons(ETH_P_IPV6) ? store_headers(skb, hdr, peer, true, partial)
					      : store_headers(skb, hdr, peer, false, partial))
		return 0;
	return peer->way.ifindex;
}

/*
 * The sender, who gets no copy, stands for nobody. A constant would not do: Linux 6.1 verifies a
 * loop's callback as if it ran once, and cuts out the branches that only later rounds take.
 */
VINE_INLINE bool has_pending(const struct replication *r)
{
	return r->pending != r->transit.from;
}

VINE_INLINE int address_pending(struct replication *r)
{
	return vine_tc_address(r->skb, &r->out, r->pending, r->partial);
}

static long copy_to_hop(__u32 i, struct replication *r)
{
	__u32 index;
	int ifindex;

	if (!next_hop(&r->transit, i, &index))
		return 0;
	if (has_pending(r)) {
		/* Whatever becomes of this copy, the other peers get theirs. */
		ifindex = address_pending(r);
		if (ifindex && !bpf_clone_redirect(r->skb, ifindex, 0))
			r->copies++;
		else
			r->transit.counters->dropped_send_failed++;
	}
	r->pending = index;
	return 0;
}

VINE_INLINE int replicate(struct replication *r, struct __sk_buff *skb)
{
	struct transit *t = &r->transit;
	__u32 steps = hops_begin(t);
	int ifindex;

	r->pending = t->from;
	if (steps) {
		r->partial = checksum_is_partial(skb, t->frame.ipv6);
		header_advance(&r->out, t);
		bpf_loop(steps, copy_to_hop, r, 0);
	}
	t->frame.ipv6 = skb->protocol == bpf_htons(ETH_P_IPV6);
	hand_up(t, skb, (load_bytes_fn *)bpf_skb_load_bytes);
	if (!has_pending(r))
		return TC_ACT_STOLEN;

	ifindex = address_pending(r);
	if (ifindex)
		r->copies++;
	else
		t->counters->dropped_send_failed++;
	t->counters->forwarded_kernel += r->copies;
	__sync_fetch_and_add(&t->route->forwarded, r->copies);
	return ifindex ? bpf_redirect(ifindex, 0) : TC_ACT_STOLEN;
}

__noinline int vine_tc_keyed_hop(struct __sk_buff *skb, const struct frame *frame)
{
	return keyed_next_hop(skb, (load_bytes_fn *)bpf_skb_load_bytes, frame);
}

VINE_INLINE int forward_keyed(struct replication *r, struct __sk_buff *skb)
{
	struct transit *t = &r->transit;
	int index = vine_tc_keyed_hop(skb, &t->frame), ifindex;

	if (index == KEYED_REFUSED)
		return TC_ACT_SHOT;
	if (!keyed_admit(t, array_at(&vine_peers, index), skb, (load_bytes_fn *)bpf_skb_load_bytes))
		return TC_ACT_STOLEN;
	header_advance(&r->out, t);
	ifindex = vine_tc_address(skb, &r->out, index, checksum_is_partial(skb, t->frame.ipv6));
	if (!ifindex) {
		t->counters->dropped_send_failed++;
		return TC_ACT_SHOT;
	}
	t->counters->forwarded_kernel++;
	t->counters->keyed_kernel++;
	return bpf_redirect(ifindex, 0);
}

/* XDP passes these cases on, so they are counted here alone. */
VINE_INLINE bool left_to_socket(struct transit *t, const struct __sk_buff *skb,
				enum frame_kind kind, const struct vine_state *state)
{
	if (kind == FRAME_FRAGMENT)
		t->counters->handed_up_fragment++;
	else if (kind == FRAME_ODD_LENGTH)
		t->counters->handed_up_odd_framing++;
	else if (skb->gso_size)
		t->counters->handed_up_aggregate++;
	else if (kind == FRAME_MALFORMED)
		return true;
	else if (!lease_holds(t, state))
		t->counters->handed_up_lease_ended++;
	else
		return false;
	return true;
}

SEC("tc")
int vine_tc(struct __sk_buff *skb)
{
	const struct vine_state *state = array_at(&vine_state, 0);
	struct replication r = { .skb = skb };
	struct transit *t = &r.transit;
	enum frame_kind kind;
	enum origin origin;

	t->counters = array_at(&vine_counters, 0);
	if (!state || !t->counters || skb->pkt_type != PACKET_HOST || skb->vlan_present)
		return NOT_OURS;
	pull_udp_headers(skb);
	kind = frame_parse(&t->frame, (void *)(long)skb->data, (void *)(long)skb->data_end,
			   skb->len, state->port);
	if (kind == FRAME_OTHER || left_to_socket(t, skb, kind, state))
		return NOT_OURS;
	origin = authenticate(t, state);
	if (origin == ORIGIN_UNDECIDED)
		return NOT_OURS;
	if (origin == ORIGIN_REFUSED)
		return TC_ACT_SHOT;
	if (t->frame.hdr.fields.type == VINE_TYPE_KEYED)
		return forward_keyed(&r, skb);
	if (!find_route(t, state) || !admit(t))
		return TC_ACT_SHOT;
	return replicate(&r, skb);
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
