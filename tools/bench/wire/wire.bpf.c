// SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause
/*
 * The far end of a relay's link. No socket can feed a relay as fast as XDP forwards, so the wire
 * counts the copies, and turns one of each fan-out's worth into the relay's next datagram. All of
 * it runs on one core.
 */
#include <linux/pkt_cls.h>

#include "frame.h"
#include "wire.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* One copy in so many goes on to its leaf, which checks the checksum and the tag. */
#define SPOT_CHECK 16384

struct wire_state wire;

SHARED_ARRAY(wire_flows, struct wire_flow, VINE_MAX_ROUTES);

struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(max_entries, 1); /* set to the fan-out */
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct bpf_devmap_val));
} bare_copies SEC(".maps");

struct headers {
	struct ethhdr eth;
	struct iphdr ip;
	struct udphdr udp;
	struct vine_data_hdr data;
} __attribute__((packed));

VINE_INLINE bool is_data(const struct headers *h, const void *end)
{
	return (const void *)(h + 1) <= end && h->eth.h_proto == bpf_htons(ETH_P_IP) &&
	       h->ip.protocol == IPPROTO_UDP && h->data.version == VINE_WIRE_VERSION &&
	       h->data.type == VINE_TYPE_DATA;
}

VINE_INLINE bool is_intact(const struct headers *h, const void *end)
{
	__u64 len = bpf_ntohs(wire.len), last = (len - sizeof(__u64)) & 0x7ff;
	const void *payload = h + 1;

	return end - payload == (long)len && h->data.len == wire.len && h->data.hops == 1 &&
	       payload + sizeof(__u64) <= end && *(const __u64 *)payload == wire.first_word &&
	       payload + last + sizeof(__u64) <= end &&
	       *(const __u64 *)(payload + last) == wire.last_word;
}

VINE_INLINE int reflect(struct headers *h)
{
	const struct wire_flow *flow = array_at(&wire_flows, wire.next_flow);
	union header hdr;

	if (!flow)
		return XDP_ABORTED;
	copy_words(hdr.words, &h->data, HEADER_WORDS);
	wire.core = bpf_get_smp_processor_id();
	hdr.fields.hops = 0;
	hdr.fields.seq = bpf_htonl(wire.seq);
	hdr.fields.stamp = bpf_htonl(bpf_ktime_get_coarse_ns() >> VINE_STAMP_SHIFT);
	hdr.blocks[1] = flow->route;
	hdr.blocks[2] = flow->stream;
	if (++wire.next_flow == wire.n_flows) {
		wire.next_flow = 0;
		wire.seq++;
	}
	header_address(&hdr, &wire.relay);
	write_ethernet(h, &wire.relay, ip_protocol(false));
	frame_write((void *)h + ETH_HLEN, &hdr, &wire.relay, false, datagram_bytes(&hdr), false);
	return XDP_TX;
}

SEC("xdp")
int wire_sink(struct xdp_md *ctx)
{
	struct headers *h = (void *)(long)ctx->data;
	const void *end = (void *)(long)ctx->data_end;

	if (!is_data(h, end))
		return XDP_PASS;
	if (!is_intact(h, end)) {
		wire.damaged++;
		return XDP_DROP;
	}
	if (!--wire.until_reflection)
		wire.until_reflection = wire.fan_out;
	wire.copies++;
	if (wire.until_reflection == wire.fan_out && wire.reflects)
		return reflect(h);
	return wire.copies % SPOT_CHECK == 1 ? XDP_PASS : XDP_DROP;
}

/* For a link that carries GSO packets whole. The socket feeds the relay. */
SEC("tc")
int wire_sink_whole(struct __sk_buff *skb)
{
	struct headers h;
	__u32 size = sizeof(h.data) + bpf_ntohs(wire.len);
	__u32 bytes = skb->len - offsetof(struct headers, data);

	if (bpf_skb_load_bytes(skb, 0, &h, sizeof(h)) || !is_data(&h, &h + 1))
		return TC_ACT_OK;
	if (bytes % size || h.data.len != wire.len || h.data.hops != 1)
		wire.damaged++;
	else
		wire.copies += bytes / size;
	return TC_ACT_SHOT;
}

/* The limit: a relay that checks nothing, looks nothing up, and addresses all copies alike. */
SEC("xdp/devmap")
int bare_egress(struct xdp_md *ctx)
{
	struct headers *h = (void *)(long)ctx->data;

	if ((void *)(h + 1) > (void *)(long)ctx->data_end)
		return XDP_DROP;
	h->data.hops = 1;
	return XDP_PASS;
}

SEC("xdp")
int bare_ingress(struct xdp_md *ctx)
{
	struct headers *h = (void *)(long)ctx->data;

	if (!is_data(h, (void *)(long)ctx->data_end))
		return XDP_PASS;
	if (wire.fan_out > 1)
		return bpf_redirect_map(&bare_copies, 0, BPF_F_BROADCAST);
	h->data.hops = 1;
	return XDP_TX;
}
