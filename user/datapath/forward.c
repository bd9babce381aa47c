// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/forward.h"

#include <endian.h>
#include <sodium.h>

#include "base/clock.h"
#include "datapath/copy.h"
#include "datapath/keyed.h"
#include "datapath/probes.h"
#include "datapath/route_entries.h"
#include "datapath/streams.h"

#define FROM_NOBODY VINE_MAX_PEERS

static u64 siphash(const void *bytes, size_t len, const union vine_secret *key)
{
	u64 hash;

	crypto_shorthash((u8 *)&hash, bytes, len, key->bytes);
	return hash;
}

/* Returns the mask in the byte order of the header's route field. */
static u64 route_mask(const struct vine_data_hdr *hdr, const union vine_secret *key)
{
	u64 stream = hdr->stream;

	return siphash(&stream, sizeof(stream), key);
}

static u64 order_key_mac(const struct vine_data_hdr *hdr, const struct order_key *key,
			 const union vine_secret *mask)
{
	struct vine_mac_input input = { .stream = hdr->stream, .seq = hdr->seq };

	memcpy(&input.key, key, sizeof(*key));
	return siphash(&input, VINE_MAC_INPUT_BYTES, mask);
}

/* Masks or unmasks. */
static void order_key_mask(u8 *to, const u8 *from, const struct vine_data_hdr *hdr,
			   const union vine_secret *mask)
{
	for (size_t i = 0; i < VINE_ORDER_KEY_BYTES / sizeof(u64); i++) {
		struct vine_mask_input input = { hdr->route, hdr->stream, hdr->seq, htobe32(i) };
		u64 word;

		memcpy(&word, from + i * sizeof(word), sizeof(word));
		word ^= siphash(&input, sizeof(input), mask);
		memcpy(to + i * sizeof(word), &word, sizeof(word));
	}
}

static bool tag_holds(const struct vine_data_hdr *hdr, const struct vine_link *link)
{
	u64 tag;

	memcpy(&tag, hdr->tag, sizeof(tag));
	return tag == siphash(hdr, VINE_TAGGED_BYTES, &link->key);
}

/* The ones'-complement sum. The halves of each word are added apart, so that no carry is lost. */
static u16 payload_sum(const u8 *payload, size_t len)
{
	u64 word = 0, low = 0, high = 0;

	for (; len >= sizeof(word); payload += sizeof(word), len -= sizeof(word)) {
		memcpy(&word, payload, sizeof(word));
		low += (u32)word;
		high += word >> 32;
	}
	word = 0;
	if (len)
		memcpy(&word, payload, len);
	return vine_fold(low + high + (u32)word + (word >> 32));
}

static unsigned int replicate(struct datapath *dp, const struct route_entry *route, u16 from,
			      struct vine_data_hdr *hdr, const u8 *payload)
{
	unsigned int copies = 0;

	for (u32 i = 0; i < route->n_peers; i++) {
		/* Rotate the order, or a full queue would always starve the same peers. */
		u16 index = route->peers[(be32toh(hdr->seq) % route->n_peers + i) % route->n_peers];

		if (index != from)
			copies += copy_to(dp, index, hdr, payload);
	}
	return copies;
}

static void count_traffic(struct datapath *dp, const struct vine_data_hdr *hdr)
{
	dp->traffic += 1 + be16toh(hdr->len) / VINE_MAX_DATAGRAM;
}

static void count_copies(struct datapath *dp, struct route_entry *route, unsigned int copies)
{
	dp->counters.forwarded_user += copies;
	if (route)
		route->stats.forwarded += copies;
}

/* Counts this hop and renews the stamp. Returns false at the hop limit. */
static bool header_advance(struct datapath *dp, struct vine_data_hdr *hdr, u32 now)
{
	if (hdr->hops >= VINE_MAX_HOPS) {
		dp->counters.dropped_hop_limit++;
		return false;
	}
	hdr->hops++;
	hdr->stamp = htobe32(now);
	return true;
}

static void relay(struct datapath *dp, struct route_entry *route, u16 from,
		  struct vine_data_hdr hdr, const u8 *payload, u32 now)
{
	if (header_advance(dp, &hdr, now))
		count_copies(dp, route, replicate(dp, route, from, &hdr, payload));
}

static struct datagram datagram_of(u64 route, const struct vine_data_hdr *hdr, const u8 *payload)
{
	return (struct datagram){
		.route = route,
		.stream = be64toh(hdr->stream),
		.seq = be32toh(hdr->seq),
		.key_id = be16toh(hdr->key_id),
		.hops = hdr->hops,
		.flags = hdr->flags,
		.payload = payload,
		.len = be16toh(hdr->len),
	};
}

static void hand_up(struct datapath *dp, u64 route, const struct vine_data_hdr *hdr,
		    const u8 *payload, u16 from, bool local)
{
	struct datagram datagram = datagram_of(route, hdr, local ? payload : NULL);

	datagram.peer = from;
	if (local)
		dp->ops.deliver(dp->ctx, &datagram);
	else if (datagram.flags & VINE_FLAG_POLL && dp->ops.polled)
		dp->ops.polled(dp->ctx, &datagram);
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

/* Also notes a stray: with a kernel datapath, valid data should not come by the socket. */
static const struct vine_link *authenticate_data(struct datapath *dp,
						 const struct vine_data_hdr *hdr, u32 now)
{
	const struct vine_link *link = authenticate(dp, hdr, now);

	if (link && dp->kernel)
		interfaces_note_stray(dp);
	return link;
}

static const union vine_secret *mask_key(struct datapath *dp, const struct vine_data_hdr *hdr)
{
	const union vine_secret *key = vine_mask_key(dp->state, be16toh(hdr->key_id));

	if (!key)
		dp->counters.dropped_unknown_key++;
	return key;
}

static bool is_new(struct datapath *dp, const struct vine_data_hdr *hdr, u32 now)
{
	return vine_is_new(streams_mark(dp, be64toh(hdr->stream), be32toh(hdr->seq), now),
			   &dp->counters);
}

static struct route_entry *find_route(struct datapath *dp, const struct vine_data_hdr *hdr)
{
	const union vine_secret *key = mask_key(dp, hdr);
	struct route_entry *route;

	if (!key)
		return NULL;
	route = route_entries_match(dp, be64toh(hdr->route ^ route_mask(hdr, key)),
				    be64toh(hdr->stream));
	if (!route)
		dp->counters.dropped_no_route++;
	return route;
}

static void forward_data(struct datapath *dp, struct vine_data_hdr hdr, const u8 *payload)
{
	u32 now = clock_stamp_now();
	const struct vine_link *link = authenticate_data(dp, &hdr, now);
	struct route_entry *route = link ? find_route(dp, &hdr) : NULL;

	if (!route || !is_new(dp, &hdr, now))
		return;
	hdr.flags &= ~dp->state->muted_flags;
	count_traffic(dp, &hdr);
	route->stats.received++;
	if (route->n_peers && !dp->state->leaf)
		relay(dp, route, link->peer, hdr, payload, now);
	/* This comes last, because the callback may change the tables. */
	hand_up(dp, route->key.id, &hdr, payload, link->peer, route_entry_is_local(route));
}

static bool order_key_open(struct datapath *dp, struct order_key *key,
			   const struct vine_data_hdr *hdr, const u8 *payload)
{
	const union vine_secret *mask = mask_key(dp, hdr);

	if (!mask)
		return false;
	order_key_mask(key->bytes, payload, hdr, mask);
	if (order_key_mac(hdr, key, mask) == hdr->route)
		return true;
	dp->counters.dropped_bad_tag++;
	return false;
}

static void deliver_keyed(struct datapath *dp, const struct order_key *key,
			  const struct vine_data_hdr *hdr, const u8 *payload)
{
	struct datagram datagram = datagram_of(0, hdr, payload + sizeof(*key));

	if (!dp->ops.deliver_keyed) {
		dp->counters.dropped_no_route++;
		return;
	}
	datagram.len -= sizeof(*key);
	dp->counters.keyed_delivered++;
	dp->ops.deliver_keyed(dp->ctx, key, &datagram);
}

static void route_keyed(struct datapath *dp, const struct order_key *key, struct vine_data_hdr hdr,
			const u8 *payload, u32 now)
{
	int peer = keyed_next_hop(dp, key);

	if (peer == VINE_KEYED_HERE) {
		deliver_keyed(dp, key, &hdr, payload);
	} else if (header_advance(dp, &hdr, now) && copy_to(dp, (u16)peer, &hdr, payload)) {
		dp->counters.forwarded_user++;
		dp->counters.keyed_user++;
	}
}

static void forward_keyed(struct datapath *dp, const struct vine_data_hdr *hdr, const u8 *payload)
{
	u32 now = clock_stamp_now();
	struct order_key key;

	if (authenticate_data(dp, hdr, now) && order_key_open(dp, &key, hdr, payload) &&
	    is_new(dp, hdr, now))
		route_keyed(dp, &key, *hdr, payload, now);
}

static void finish_data(struct datapath *dp, const struct vine_upcall *upcall)
{
	const u8 *payload = (const u8 *)(upcall + 1);
	struct vine_data_hdr hdr = upcall->hdr;
	u16 unsent[VINE_MAX_NEXT_HOPS], n_unsent = peer_set_list(&upcall->unsent, unsent);
	unsigned int copies = 0;

	count_traffic(dp, &hdr);
	hdr.hops++;
	if (n_unsent)
		hdr.stamp = htobe32(clock_stamp_now());
	for (size_t i = 0; i < n_unsent; i++)
		copies += copy_to(dp, unsent[i], &hdr, payload);
	if (copies)
		count_copies(dp, route_entries_match(dp, upcall->route, be64toh(hdr.stream)),
			     copies);
	hand_up(dp, upcall->route, &upcall->hdr, payload, upcall->from, upcall->deliver);
}

void forward_upcall(struct datapath *dp, const struct vine_upcall *upcall)
{
	const u8 *payload = (const u8 *)(upcall + 1);
	struct order_key key;

	if (upcall->hdr.type == VINE_TYPE_DATA)
		finish_data(dp, upcall);
	else if (order_key_open(dp, &key, &upcall->hdr, payload))
		route_keyed(dp, &key, upcall->hdr, payload, clock_stamp_now());
}

static void take_probe(struct datapath *dp, const struct vine_data_hdr *hdr)
{
	const struct vine_link *link = authenticate(dp, hdr, clock_stamp_now());

	if (link)
		probes_input(dp, link->peer, hdr);
}

/* Version 1's handshakes go to the control callback, which names their sender and counts them. */
static void drop_other_version(struct datapath *dp, const struct path *path, const u8 *buf,
			       size_t len)
{
	if (buf[0] == VINE_WIRE_RETIRED && len >= 2 &&
	    (buf[1] == VINE_TYPE_HELLO || buf[1] == VINE_TYPE_WELCOME))
		dp->ops.control(dp->ctx, path, buf, len);
	else
		dp->counters.dropped_bad_version++;
}

void forward_input(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	const struct vine_data_hdr *hdr = (const void *)buf;
	struct datapath *dp = ctx;

	if (len && buf[0] != VINE_WIRE_VERSION)
		drop_other_version(dp, path, buf, len);
	else if (len >= sizeof(*hdr) && (buf[1] == VINE_TYPE_PROBE || buf[1] == VINE_TYPE_ECHO))
		take_probe(dp, hdr);
	else if (len >= 2 && !vine_is_forwarded(buf[1]))
		dp->ops.control(dp->ctx, path, buf, len);
	else if (len < sizeof(*hdr) || !vine_well_formed(hdr, len))
		dp->counters.dropped_malformed++;
	else if (hdr->type == VINE_TYPE_DATA)
		forward_data(dp, *hdr, buf + sizeof(*hdr));
	else
		forward_keyed(dp, hdr, buf + sizeof(*hdr));
}

/* Fills in a published datagram's header. Returns its mask key, or counts a drop and gives NULL. */
static const union vine_secret *header_begin(struct datapath *dp, struct vine_data_hdr *hdr,
					     enum vine_type type, const struct datagram *datagram)
{
	size_t before = type == VINE_TYPE_KEYED ? VINE_ORDER_KEY_BYTES : 0;

	if (datagram->len > (before ? VINE_MAX_KEYED_PAYLOAD : VINE_MAX_JUMBO_PAYLOAD)) {
		dp->counters.dropped_too_big++;
		return NULL;
	}
	*hdr = (struct vine_data_hdr){
		.version = VINE_WIRE_VERSION,
		.type = type,
		.hops = datagram->hops,
		.flags = datagram->flags & ~dp->state->muted_flags,
		.key_id = htobe16(datagram->key_id),
		.stream = htobe64(datagram->stream),
		.seq = htobe32(datagram->seq),
		.stamp = htobe32(clock_stamp_now()),
		.len = htobe16((u16)(before + datagram->len)),
	};
	return mask_key(dp, hdr);
}

void datapath_publish(struct datapath *dp, const struct datagram *datagram)
{
	struct route_entry *route = route_entries_match(dp, datagram->route, datagram->stream);
	struct vine_data_hdr hdr;
	const union vine_secret *key = header_begin(dp, &hdr, VINE_TYPE_DATA, datagram);

	if (!key || !route)
		return;
	hdr.route = htobe64(datagram->route) ^ route_mask(&hdr, key);
	hdr.sum = payload_sum(datagram->payload, datagram->len);
	streams_mark_own(dp, datagram, be32toh(hdr.stamp));
	count_traffic(dp, &hdr);
	route->stats.received++;
	replicate(dp, route, FROM_NOBODY, &hdr, datagram->payload);
}

size_t datapath_largest_payload(const struct datapath *dp, u64 id, u64 stream)
{
	const struct route_entry *route = route_entries_match(dp, id, stream);
	size_t largest = route ? VINE_MAX_JUMBO : 0;

	for (size_t i = 0; largest > VINE_MAX_DATAGRAM && i < route->n_own; i++) {
		size_t there = udp_largest_datagram(&dp->peer_specs[route->peers[i]].path.remote);

		largest = MIN(largest, there);
	}
	return MAX(largest, VINE_MAX_DATAGRAM) - sizeof(struct vine_data_hdr);
}

/* The datagram is not marked as seen, as the path to its key may lead back through this node. */
void datapath_publish_keyed(struct datapath *dp, u16 peer, const struct order_key *key,
			    const struct datagram *datagram)
{
	u8 payload[VINE_MAX_DATA_PAYLOAD];
	struct vine_data_hdr hdr;
	const union vine_secret *mask = header_begin(dp, &hdr, VINE_TYPE_KEYED, datagram);

	if (!mask)
		return;
	hdr.route = order_key_mac(&hdr, key, mask);
	order_key_mask(payload, key->bytes, &hdr, mask);
	if (datagram->len)
		memcpy(payload + sizeof(*key), datagram->payload, datagram->len);
	hdr.sum = payload_sum(payload, be16toh(hdr.len));
	if (peer >= VINE_MAX_PEERS || !copy_to(dp, peer, &hdr, payload))
		dp->counters.dropped_no_route++;
}
