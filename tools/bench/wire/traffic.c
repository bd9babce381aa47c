// SPDX-License-Identifier: BSD-2-Clause
#include "bench/wire/traffic.h"

#include <bpf/bpf.h>
#include <endian.h>
#include <errno.h>
#include <limits.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/contact.h"
#include "base/rng.h"
#include "datapath/udp.h"
#include "vine_rule.h"

static void read_pinned(const char *pin_dir, const char *name, u32 index, void *value)
{
	char path[PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "%s/%s", pin_dir, name);
	fd = bpf_obj_get(path);
	if (fd < 0 || bpf_map_lookup_elem(fd, &index, value))
		die("cannot read %s: %s", path, strerror(errno));
	close(fd);
}

/*
 * Many routes keep their streams from run to run, or the relay's filter would fill up. Their
 * numbers follow the clock, and so stay ahead of the last run's.
 */
static void make_flows(struct traffic *traffic, const struct vine_cluster_key *key, u32 stride)
{
	struct wire_state *wire = traffic->wire;

	wire->seq = (u32)(clock_now_us() / 100);
	for (u32 i = 0; i < wire->n_flows; i++) {
		u64 stream = mix64(wire->n_flows > 1 ? i * stride + 1 : clock_now_us()), mask;
		char topic[16];

		snprintf(topic, sizeof(topic), "%u", i * stride);
		crypto_shorthash((u8 *)&mask, (u8 *)&stream, sizeof(stream), key->mask.bytes);
		traffic->flows[i] = (struct wire_flow){ htobe64(topic_id(topic)) ^ mask, stream };
	}
}

static void make_payload(struct traffic *traffic, size_t len)
{
	struct wire_state *wire = traffic->wire;
	u64 sum = 0;

	randombytes_buf(traffic->payload, len);
	for (size_t i = 0; i < len; i++)
		sum += (u64)traffic->payload[i] << (i % 2 ? 0 : 8);
	wire->len = htobe16(len);
	wire->sum = htobe16(vine_fold(sum));
	memcpy(&wire->first_word, traffic->payload, sizeof(u64));
	memcpy(&wire->last_word, traffic->payload + len - sizeof(u64), sizeof(u64));
}

void traffic_init(struct traffic *traffic, const char *pin_dir, size_t size, u32 stride)
{
	struct vine_peer *relay = &traffic->wire->relay;
	struct sockaddr_in to = { .sin_family = AF_INET };
	struct vine_state state;

	read_pinned(pin_dir, "vine_state", 0, &state);
	for (u32 i = 0; !relay->in_use; i++)
		read_pinned(pin_dir, "vine_peers", i, relay);
	traffic->wire->key_id = htobe16(state.keys[0].id);
	make_flows(traffic, &state.keys[0], stride);
	make_payload(traffic, size - sizeof(struct vine_data_hdr));

	to.sin_port = htobe16(relay->port);
	to.sin_addr.s_addr = relay->address.words[3];
	traffic->fd = socket(AF_INET, SOCK_DGRAM, 0);
	if (traffic->fd < 0 || connect(traffic->fd, (struct sockaddr *)&to, sizeof(to)) ||
	    setsockopt(traffic->fd, SOL_UDP, UDP_SEGMENT, &(int){ (int)size }, sizeof(int)))
		die("cannot open a socket to the relay: %s", strerror(errno));
}

static void make_header(struct traffic *traffic, struct vine_data_hdr *hdr)
{
	struct wire_state *wire = traffic->wire;
	const struct wire_flow *flow = &traffic->flows[wire->next_flow];

	*hdr = (struct vine_data_hdr){
		.version = VINE_WIRE_VERSION,
		.type = VINE_TYPE_DATA,
		.link = htobe16(wire->relay.link),
		.key_id = wire->key_id,
		.route = flow->route,
		.stream = flow->stream,
		.seq = htobe32(wire->seq),
		.stamp = htobe32(clock_stamp(clock_now_us())),
		.len = wire->len,
		.sum = wire->sum,
	};
	crypto_shorthash(hdr->tag, (u8 *)hdr, VINE_TAGGED_BYTES, wire->relay.key.bytes);
	wire->next_flow = (wire->next_flow + 1) % wire->n_flows;
	wire->seq += !wire->next_flow;
}

u32 traffic_send(struct traffic *traffic, u32 n)
{
	size_t len = be16toh(traffic->wire->len), size = sizeof(struct vine_data_hdr) + len;
	static u8 packet[UDP_MAX_RUN * VINE_MAX_DATAGRAM];

	n = MIN(n, UDP_MAX_RUN);
	for (u8 *at = packet; at < packet + n * size; at += size) {
		make_header(traffic, (struct vine_data_hdr *)at);
		memcpy(at + size - len, traffic->payload, len);
	}
	if (send(traffic->fd, packet, n * size, 0) < 0)
		die("cannot send to the relay: %s", strerror(errno));
	return n;
}
