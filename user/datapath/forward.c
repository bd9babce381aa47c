// SPDX-License-Identifier: BSD-2-Clause
/* The forwarding rule in user space. bpf/admit.h has the same steps in the same order. */
#include <endian.h>
#include <sodium.h>

#include "base/clock.h"
#include "datapath/internal.h"

#define FROM_NOBODY VINE_MAX_PEERS

static u64 siphash(const void *bytes, size_t len, const union vine_secret *key)
{
	u64 hash;

	crypto_shorthash((u8 *)&hash, bytes, len, key->bytes);
	return hash;
}

/* In the byte order of the header's route field. */
static u64 route_mask(const struct vine_data_hdr *hdr, const union vine_secret *key)
{
	u64 stream = hdr->stream;

	return siphash(&stream, sizeof(stream), key);
}

static bool tag_holds(const struct vine_data_hdr *hdr, const struct vine_link *link)
{
	u64 tag;

	memcpy(&tag, hdr->tag, sizeof(tag));
	return tag == siphash(hdr, VINE_TAGGED_BYTES, &link->key);
}

static u16 payload_sum(const u8 *payload, size_t len)
{
	u32 word = 0;
	u64 sum = 0;

	for (; len >= sizeof(word); payload += sizeof(word), len -= sizeof(word)) {
		memcpy(&word, payload, sizeof(word));
		sum += word;
	}
	word = 0;
	if (len)
		memcpy(&word, payload, len);
	return vine_fold(sum + word);
}

/* Sends the header, with this peer's link and tag, and the payload. Returns the copies made. */
static unsigned int copy_to(struct datapath *dp, u16 index, struct vine_data_hdr *hdr,
			    const u8 *payload)
{
	const struct vine_peer *peer = &dp->peers[index];
	size_t len = be16toh(hdr->len);
	u8 *out;

	if (!peer->in_use)
		return 0;
	hdr->link = htobe16(peer->link);
	crypto_shorthash(hdr->tag, (const u8 *)hdr, VINE_TAGGED_BYTES, peer->key.bytes);
	out = udp_queue(&dp->udp, &dp->peer_specs[index].path, index, sizeof(*hdr) + len);
	memcpy(out, hdr, sizeof(*hdr));
	if (len)
		memcpy(out + sizeof(*hdr), payload, len);
	return 1;
}

static unsigned int replicate(struct datapath *dp, const struct route_entry *route, u16 from,
			      struct vine_data_hdr *hdr, const u8 *payload)
{
	unsigned int copies = 0;

	for (u32 i = 0; i < route->n_peers; i++) {
		/* Start somewhere else each time, or a full queue always starves the same peers. */
		u16 index = route->peers[(be32toh(hdr->seq) % route->n_peers + i) % route->n_peers];

		if (index != from)
			copies += copy_to(dp, index, hdr, payload);
	}
	return copies;
}

static void count_copies(struct datapath *dp, struct route_entry *route, unsigned int copies)
{
	dp->counters.forwarded_user += copies;
	if (route)
		route->stats.forwarded += copies;
}

static void relay(struct datapath *dp, struct route_entry *route, u16 from,
		  struct vine_data_hdr hdr, const u8 *payload, u32 now)
{
	if (hdr.hops >= VINE_MAX_HOPS) {
		dp->counters.dropped_hop_limit++;
		return;
	}
	hdr.hops++;
	hdr.stamp = htobe32(now);
	count_copies(dp, route, replicate(dp, route, from, &hdr, payload));
}

static void deliver(struct datapath *dp, u64 route, const struct vine_data_hdr *hdr,
		    const u8 *payload)
{
	struct datagram datagram = {
		.route = route,
		.stream = be64toh(hdr->stream),
		.seq = be32toh(hdr->seq),
		.key_id = be16toh(hdr->key_id),
		.hops = hdr->hops,
		.payload = payload,
		.len = be16toh(hdr->len),
	};

	dp->ops.deliver(dp->ctx, &datagram);
}

/* The link that a datagram provably came by, or NULL. */
static const struct vine_link *authenticate(struct datapath *dp, const struct vine_data_hdr *hdr,
					    u32 now)
{
	u16 number = be16toh(hdr->link);

	if (number >= VINE_MAX_LINKS || !dp->links[number].in_use)
		dp->counters.dropped_unknown_link++;
	else if (!tag_holds(hdr, &dp->links[number]))
		dp->counters.dropped_bad_tag++;
	else if (!vine_stamp_fresh(hdr, &dp->links[number], now))
		dp->counters.dropped_stale_stamp++;
	else
		return &dp->links[number];
	return NULL;
}

static struct route_entry *find_route(struct datapath *dp, const struct vine_data_hdr *hdr)
{
	const union vine_secret *key = vine_mask_key(dp->state, be16toh(hdr->key_id));
	struct route_entry *route;

	if (!key) {
		dp->counters.dropped_unknown_key++;
		return NULL;
	}
	route = route_entries_match(dp, be64toh(hdr->route ^ route_mask(hdr, key)),
				    be64toh(hdr->stream));
	if (!route)
		dp->counters.dropped_no_route++;
	return route;
}

static void forward_data(struct datapath *dp, const struct vine_data_hdr *hdr, const u8 *payload)
{
	u32 now = clock_stamp(clock_now_us());
	const struct vine_link *link = authenticate(dp, hdr, now);
	struct route_entry *route = link ? find_route(dp, hdr) : NULL;

	if (!route || !vine_is_new(streams_mark(dp, be64toh(hdr->stream), be32toh(hdr->seq), now),
				   &dp->counters))
		return;
	route->stats.received++;
	if (route->n_peers && !dp->state->leaf)
		relay(dp, route, link->peer, *hdr, payload, now);
	/* Last, as the daemon may change the tables. */
	if (route->local || route->inherited_local)
		deliver(dp, route->key.id, hdr, payload);
}

void forward_upcall(struct datapath *dp, const struct vine_upcall *upcall)
{
	const u8 *payload = (const u8 *)(upcall + 1);
	struct vine_data_hdr hdr = upcall->hdr;
	unsigned int copies = 0;

	hdr.hops++;
	for (size_t word = 0; word < ARRAY_SIZE(upcall->unsent); word++) {
		for (u64 bits = upcall->unsent[word]; bits; bits &= bits - 1) {
			hdr.stamp = htobe32(clock_stamp(clock_now_us()));
			copies += copy_to(dp, word * 64 + __builtin_ctzll(bits), &hdr, payload);
		}
	}
	if (copies)
		count_copies(dp, route_entries_match(dp, upcall->route, be64toh(hdr.stream)),
			     copies);
	if (upcall->deliver)
		deliver(dp, upcall->route, &upcall->hdr, payload);
}

void forward_input(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	const struct vine_data_hdr *hdr = (const void *)buf;
	struct datapath *dp = ctx;

	if (len && buf[0] != VINE_WIRE_VERSION)
		dp->counters.dropped_bad_version++;
	else if (len >= 2 && buf[1] != VINE_TYPE_DATA)
		dp->ops.control(dp->ctx, path, buf, len);
	else if (len >= sizeof(*hdr) && vine_well_formed(hdr, len))
		forward_data(dp, hdr, buf + sizeof(*hdr));
	else
		dp->counters.dropped_malformed++;
}

void datapath_publish(struct datapath *dp, const struct datagram *datagram)
{
	struct route_entry *route = route_entries_match(dp, datagram->route, datagram->stream);
	const union vine_secret *key = vine_mask_key(dp->state, datagram->key_id);
	u32 now = clock_stamp(clock_now_us());
	struct vine_data_hdr hdr = {
		.version = VINE_WIRE_VERSION,
		.type = VINE_TYPE_DATA,
		.hops = datagram->hops,
		.key_id = htobe16(datagram->key_id),
		.stream = htobe64(datagram->stream),
		.seq = htobe32(datagram->seq),
		.stamp = htobe32(now),
		.len = htobe16((u16)datagram->len),
	};

	if (datagram->len > VINE_MAX_DATA_PAYLOAD) {
		dp->counters.dropped_too_big++;
	} else if (!key) {
		dp->counters.dropped_unknown_key++;
	} else if (route) {
		hdr.route = htobe64(datagram->route) ^ route_mask(&hdr, key);
		hdr.sum = payload_sum(datagram->payload, datagram->len);
		streams_mark(dp, datagram->stream, datagram->seq, now);
		route->stats.received++;
		replicate(dp, route, FROM_NOBODY, &hdr, datagram->payload);
	}
}
