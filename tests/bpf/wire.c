// SPDX-License-Identifier: BSD-2-Clause
/* Datagrams and frames as the protocol describes them, to hold the datapath's output against. */
#include <netinet/in.h>
#include <sodium.h>

#include "base/rng.h"
#include "rig.h"

const struct datapath_key cluster_key = { KEY_ID, "the cluster mask" };

static void put_number(struct bytes *out, u64 value, size_t len)
{
	while (len--)
		out->data[out->len++] = (u8)(value >> (8 * len));
}

static void put_data(struct bytes *out, const void *data, size_t len)
{
	memcpy(out->data + out->len, data, len);
	out->len += len;
}

/* RFC 1071. */
static u16 internet_sum(u32 sum, const u8 *data, size_t len)
{
	for (size_t i = 0; i < len; i++)
		sum += i % 2 ? data[i] : data[i] << 8;
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return (u16)sum;
}

static void store_u16(u8 *at, u16 value)
{
	at[0] = value >> 8;
	at[1] = (u8)value;
}

struct bytes wire_payload(const struct wire *wire)
{
	struct rng rng = { wire->stream ^ wire->seq };
	struct bytes payload = { 0 };

	while (payload.len < wire->len)
		put_number(&payload, rng_next(&rng), 1);
	return payload;
}

static void put_hash(struct bytes *out, const struct bytes *input, const u8 *key)
{
	crypto_shorthash(out->data + out->len, input->data, input->len, key);
	out->len += crypto_shorthash_BYTES;
}

static void put_route(struct bytes *out, const struct wire *wire)
{
	struct bytes stream = { 0 };

	put_number(&stream, wire->stream, 8);
	put_hash(out, &stream, cluster_key.mask_key);
	for (size_t i = 0; i < 8; i++)
		out->data[out->len - 1 - i] ^= (u8)(wire->route >> 8 * i);
}

/* Puts the MAC in the header, and the masked key in the body. */
static void put_order_key(struct bytes *out, struct bytes *body, const struct wire *wire)
{
	struct bytes input = { 0 };

	put_data(&input, &wire->order, sizeof(wire->order));
	put_number(&input, wire->stream, 8);
	put_number(&input, wire->seq, 4);
	put_hash(out, &input, cluster_key.mask_key);
	for (u32 word = 0; word < 8; word++) {
		input.len = 0;
		put_data(&input, out->data + out->len - 8, 8);
		put_number(&input, wire->stream, 8);
		put_number(&input, wire->seq, 4);
		put_number(&input, word, 4);
		put_hash(body, &input, cluster_key.mask_key);
	}
	for (size_t i = 0; i < sizeof(wire->order); i++)
		body->data[i] ^= wire->order.bytes[i];
}

struct bytes wire_encode(const struct wire *wire)
{
	struct bytes out = { 0 }, body = { 0 };

	put_number(&out, VINE_WIRE_VERSION, 1);
	put_number(&out,
		   wire->echo	 ? VINE_TYPE_ECHO
		   : wire->keyed ? VINE_TYPE_KEYED
				 : VINE_TYPE_DATA,
		   1);
	put_number(&out, wire->link, 2);
	put_number(&out, wire->hops, 1);
	put_number(&out, wire->flags, 1);
	put_number(&out, wire->key_id, 2);
	if (wire->echo)
		put_number(&out, wire->route, 8);
	else if (wire->keyed)
		put_order_key(&out, &body, wire);
	else
		put_route(&out, wire);
	put_data(&body, wire_payload(wire).data, wire->len);
	put_number(&out, wire->stream, 8);
	put_number(&out, wire->seq, 4);
	put_number(&out, wire->stamp, 4);
	put_number(&out, body.len, 2);
	put_number(&out, internet_sum(0, body.data, body.len), 2);
	put_hash(&out, &out, wire->link_key);
	put_data(&out, body.data, body.len);
	return out;
}

struct bytes wire_copy(struct wire sent, const struct rig_peer *peer, const u8 *got)
{
	sent.hops++;
	sent.link = peer->spec.link;
	memcpy(sent.link_key, peer->spec.key, sizeof(sent.link_key));
	sent.stamp = ntohl(((const struct vine_data_hdr *)got)->stamp);
	assert_in_range(clock_stamp(clock_now_us()) - sent.stamp, 0, VINE_STAMP_MAX_AGE);
	return wire_encode(&sent);
}

/* Returns the sum of the addresses. */
static u16 put_ip_header(struct bytes *out, const struct addr *from, const struct addr *to,
			 size_t udp_len)
{
	u8 *ip = out->data + out->len + 2;

	if (!addr_is_v4(to)) {
		put_number(out, 0x86dd60000000, 6);
		put_number(out, udp_len << 16 | IPPROTO_UDP << 8 | 64, 4);
		put_data(out, from->ip, 16);
		put_data(out, to->ip, 16);
		return internet_sum(0, ip + 8, 32);
	}
	put_number(out, 0x08004500, 4);
	put_number(out, 20 + udp_len, 2);
	put_number(out, 0x0000400040110000, 8); /* no id, don't fragment, TTL 64, UDP */
	put_data(out, from->ip + 12, 4);
	put_data(out, to->ip + 12, 4);
	store_u16(ip + 10, ~internet_sum(0, ip, 20));
	return internet_sum(0, ip + 12, 8);
}

struct bytes wire_frame(const struct bytes *datagram, const struct addr *from,
			const struct addr *to, bool to_relay)
{
	size_t udp_len = 8 + datagram->len;
	struct bytes out = { 0 };
	u16 sum;
	u8 *udp;

	put_number(&out, to_relay ? 0x020000000001 : 0x020000000002, 6);
	put_number(&out, to_relay ? 0x020000000002 : 0x020000000001, 6);
	sum = put_ip_header(&out, from, to, udp_len);
	udp = out.data + out.len;
	put_number(&out, from->port, 2);
	put_number(&out, to->port, 2);
	put_number(&out, udp_len << 16, 4);
	put_data(&out, datagram->data, datagram->len);
	sum = ~internet_sum(sum + IPPROTO_UDP + udp_len, udp, udp_len);
	store_u16(udp + 6, sum ?: 0xffff);
	return out;
}
