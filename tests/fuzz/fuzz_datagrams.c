// SPDX-License-Identifier: BSD-2-Clause
/* Datagrams into the user datapath and the sessions behind it, from outsiders and key holders. */
#include <endian.h>
#include <sodium.h>

#include "base/clock.h"
#include "daemon/daemon.h"
#include "daemon/tracer.h"
#include "datapath/forward.h"
#include "fuzz.h"
#include "session/channel.h"

#define ROUTE 7
#define HOPS 4
#define FIRST_RETIRED 64

enum action {
	RAW,	 /* address, datagram */
	HELLO,	 /* address, plaintext */
	WELCOME, /* link, plaintext after our challenge */
	CONTROL, /* link, counter (8), plaintext */
	DATA,	 /* link, datagram with the route in the clear, and no link, key id or tag */
	SEND,	 /* address and epoch, message */
	GREET,	 /* address */
	REKEY,	 /* the first key, how many */
	WAIT,	 /* how long */
	KEYED,	 /* as DATA, with the order key in the clear and no MAC */
	TABLE,	 /* nothing, then a key's first byte and a peer for each entry */
	ACTIONS
};

static struct keyring keyring;
static struct datapath *dp;
static struct sessions *sessions;
static u64 hops[HOPS];
static struct daemon node; /* as much as the tracer needs to relay */

static struct addr address(u8 host)
{
	if (host & 0x80)
		return (struct addr){ { [15] = 1 }, host };
	return (struct addr){ { [10] = 0xff, 0xff, 127, 0, 0, host }, VINE_PORT };
}

static void on_control(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	(void)ctx;
	sessions_receive(sessions, path, buf, len, world_now_us);
}

static void on_data(void *ctx, const struct datagram *datagram)
{
	(void)ctx;
	fuzz_touch(datagram->payload, datagram->len);
	fuzz_accepted();
}

static void on_keyed(void *ctx, const struct order_key *key, const struct datagram *datagram)
{
	fuzz_check(!datagram->route && datagram->len <= VINE_MAX_KEYED_PAYLOAD);
	fuzz_touch(key->bytes, sizeof(key->bytes));
	on_data(ctx, datagram);
}

static void on_message(void *ctx, const struct contact *from, const u8 *msg, size_t len)
{
	(void)ctx;
	fuzz_check(len && len <= MESSAGE_MAX_BYTES);
	fuzz_check(from->epoch && !(from->epoch >> EPOCH_BITS));
	if (msg[0] != MESSAGE_PROBE && msg[0] != MESSAGE_TRACED)
		sessions_send(sessions, from, msg, len, world_now_us);
	else if (!tracer_receive(node.tracer, from->epoch, msg, len))
		return;
	fuzz_accepted();
}

static void on_greeted(void *ctx, unsigned int cookie, const struct contact *contact)
{
	on_message(ctx, contact, (const u8 *)&cookie, sizeof(cookie));
}

static void on_peer_changed(void *ctx, u64 epoch)
{
	struct datapath_route route = { .key.id = ROUTE, .local = true };

	(void)ctx;
	hops[epoch % HOPS] = epoch;
	for (size_t i = 0; i < HOPS; i++) {
		const struct peer_info *peer = sessions_peer(sessions, hops[i]);

		if (peer && peer->index >= 0)
			route.peers[route.n_peers++] = (u16)peer->index;
	}
	datapath_route_set(dp, &route);
	routes_set(&node.routes, route.key, &epoch, 1, true);
}

static void set_keys(u8 first, size_t n)
{
	struct keyfile keyfile = { .keys = { { first }, { first + 1 } }, .n_keys = n };
	struct datapath_key keys[VINE_MAX_KEYS];

	keyring_derive(&keyring, &keyfile);
	for (size_t i = 0; i < n; i++) {
		keys[i].id = keyring.keys[i].id;
		memcpy(keys[i].mask_key, keyring.keys[i].mask, sizeof(keys[i].mask_key));
	}
	datapath_set_keys(dp, keys, n);
}

/* Not by datapath_open(), which binds a socket and looks at the host's interfaces. */
void target_begin(void)
{
	static const struct sessions_ops ops = { on_message, on_greeted, on_peer_changed, NULL };

	dp = xcalloc(1, sizeof(*dp));
	dp->ops = (struct datapath_ops){ on_control, on_data, on_keyed, NULL };
	dp->udp = (struct udp){
		.fd = -1, .has_gso = true, .outbox = udp_outbox_new(), .counters = &dp->counters
	};
	udp_limit_runs(&dp->udp, UDP_RUNS_UNLIMITED);
	dp->state = xcalloc(1, sizeof(*dp->state));
	dp->peers = xcalloc(VINE_MAX_PEERS, sizeof(*dp->peers));
	dp->links = xcalloc(VINE_MAX_LINKS, sizeof(*dp->links));
	set_keys(0, 2);
	memset(hops, 0, sizeof(hops));
	sessions = sessions_new(
		&(struct identity){ .name = "self", .epoch = 2, .protocol = OWN_PROTOCOL },
		20 * SEC, dp, &keyring, &ops, NULL);
	node = (struct daemon){ .dp = dp, .sessions = sessions, .tracer = tracer_new(&node) };
}

void target_end(void)
{
	tracer_free(node.tracer);
	routes_clear(&node.routes);
	sessions_free(sessions);
	datapath_close(dp, false);
}

static void receive(struct addr from, const u8 *buf, size_t len)
{
	forward_input(dp, &(struct path){ address(1), from }, buf, len);
}

/* handshake_seal() takes only what is well formed. Hosts 64 to 126 speak version 1. */
static void receive_handshake(struct addr from, const u8 *challenge, struct decoder *d)
{
	bool retired = from.ip[15] >= FIRST_RETIRED && from.ip[15] < 127;
	size_t len = retired ? 176 : CLAMP(d->left, HANDSHAKE_BYTES, VINE_MAX_DATAGRAM);
	u8 buf[VINE_MAX_DATAGRAM] = { 0 };
	struct encoder e = ENCODER(buf, len - crypto_aead_xchacha20poly1305_ietf_ABYTES);
	u8 *nonce = buf + 4, *plain = nonce + crypto_aead_xchacha20poly1305_ietf_NPUBBYTES;

	put_u8(&e, retired ? VINE_WIRE_RETIRED : VINE_WIRE_VERSION);
	put_u8(&e, challenge ? VINE_TYPE_WELCOME : VINE_TYPE_HELLO);
	put_u16(&e, keyring.keys[0].id);
	e.len = plain - buf;
	put_bytes(&e, challenge, challenge ? CHALLENGE_BYTES : 0);
	put_bytes(&e, d->next, MIN(d->left, encoder_room(&e)));
	crypto_aead_xchacha20poly1305_ietf_encrypt(plain, NULL, plain, e.size - (plain - buf), buf,
						   nonce - buf, NULL, nonce,
						   keyring.keys[0].handshake);
	receive(from, buf, len);
}

static void receive_control(const struct channel *channel, struct decoder *d)
{
	struct cipher theirs = { .out = channel->cipher.in, .sent = get_u64(d) };
	u8 buf[VINE_MAX_DATAGRAM];

	receive(channel->path.remote, buf,
		cipher_seal(&theirs, buf, channel->number, d->next,
			    MIN(d->left, CONTROL_MAX_PLAIN)));
}

static void receive_tagged(const struct channel *channel, struct decoder *d)
{
	struct vine_data_hdr *hdr = (void *)d->next;

	hdr->link = htobe16(channel->number);
	hdr->key_id ^= htobe16(keyring.keys[0].id);
	crypto_shorthash(hdr->tag, d->next, VINE_TAGGED_BYTES, channel->cipher.in.tag_key);
	receive(channel->path.remote, d->next, d->left);
}

static void receive_data(const struct channel *channel, struct decoder *d)
{
	struct vine_data_hdr *hdr = (void *)d->next;
	u64 mask;

	if (d->left < sizeof(*hdr))
		return;
	crypto_shorthash((u8 *)&mask, d->next + offsetof(struct vine_data_hdr, stream),
			 sizeof(hdr->stream), keyring.keys[0].mask);
	hdr->route ^= mask;
	receive_tagged(channel, d);
}

static void receive_keyed(const struct channel *channel, struct decoder *d)
{
	struct vine_data_hdr *hdr = (void *)d->next;
	u8 *key = (u8 *)(hdr + 1);
	struct vine_mac_input input;
	struct vine_mask_input pad;

	if (d->left < sizeof(*hdr) + sizeof(input.key))
		return;
	input = (struct vine_mac_input){ .stream = hdr->stream, .seq = hdr->seq };
	pad = (struct vine_mask_input){ .stream = hdr->stream, .seq = hdr->seq };
	memcpy(&input.key, key, sizeof(input.key));
	crypto_shorthash((u8 *)&pad.mac, (u8 *)&input, VINE_MAC_INPUT_BYTES, keyring.keys[0].mask);
	hdr->route ^= pad.mac;
	for (u32 i = 0; i < ARRAY_SIZE(input.key.words); i++) {
		u64 mask;

		pad.word = htobe32(i);
		crypto_shorthash((u8 *)&mask, (u8 *)&pad, sizeof(pad), keyring.keys[0].mask);
		input.key.words[i] ^= mask;
	}
	memcpy(key, &input.key, sizeof(input.key));
	receive_tagged(channel, d);
}

/* Entries that would not ascend are left out. */
static void set_table(struct decoder *d)
{
	struct datapath_keyed_hop table[UINT8_MAX + 1];
	size_t n = 0;

	while (d->left >= 2) {
		struct datapath_keyed_hop hop = { .from = { { get_u8(d) } } };

		hop.peer = get_u8(d) - 1;
		if (!n || hop.from.bytes[0] > table[n - 1].from.bytes[0])
			table[n++] = hop;
	}
	datapath_keyed_set(dp, table, n);
}

void target_step(u8 action, struct decoder *d)
{
	u8 arg = get_u8(d);
	const struct channel *channel = sessions->channels[arg];
	struct contact contact = { .epoch = 1 + arg, .addr = address(arg) };

	action %= ACTIONS;
	if (action == RAW)
		receive(contact.addr, d->next, d->left);
	else if (action == HELLO)
		receive_handshake(contact.addr, NULL, d);
	else if (action == WELCOME && channel)
		receive_handshake(channel->path.remote, channel->challenges.initiator, d);
	else if (action == CONTROL && channel)
		receive_control(channel, d);
	else if (action == DATA && channel)
		receive_data(channel, d);
	else if (action == KEYED && channel)
		receive_keyed(channel, d);
	else if (action == TABLE)
		set_table(d);
	else if (action == SEND && d->left <= MESSAGE_MAX_BYTES)
		sessions_send(sessions, &contact, d->next, d->left, world_now_us);
	else if (action == GREET)
		sessions_greet(sessions, &contact.addr, arg, world_now_us);
	else if (action == REKEY)
		set_keys(arg % 4, 1 + get_u8(d) % 2);
	else if (action == WAIT)
		world_now_us += (u64)arg * arg * arg * 50;
	sessions_run(sessions, world_now_us);
	datapath_tick(dp, clock_now_us());
	datapath_flush(dp);
}

static void seed_versions(enum action action, u8 arg, u64 epoch, u8 oldest)
{
	struct encoder *e = seed_step(action, arg);

	put_bytes(e, &(struct challenges){ .initiator = { arg } },
		  action == HELLO ? sizeof(struct challenges) : CHALLENGE_BYTES);
	put_u16(e, 5);
	put_u32(e, 0);
	put_u64(e, epoch);
	put_u8(e, false);
	put_addr(e, &(struct addr){ 0 });
	put_string(e, "peer");
	put_u8(e, oldest);
	put_u8(e, VINE_WIRE_VERSION + 1);
	put_u32(e, 1);
	put_string(e, "site");
}

static void seed_handshake(enum action action, u8 arg, u64 epoch)
{
	seed_versions(action, arg, epoch, VINE_WIRE_VERSION);
}

static void seed_control(u8 link, u64 counter)
{
	struct encoder *e = seed_step(CONTROL, link);

	put_u64(e, counter);
	put_literal(e, "\0\3one\0\3two");
}

static void seed_trace(void)
{
	struct encoder *e = seed_step(CONTROL, 0);

	put_u64(e, 0);
	put_literal(e, "\0\22\301the id..\1\0\0\0\0\0\0\0\7");
	put_literal(e, "\0\26\302the id..\0\2\0\0\2tc\1a\1b\1s");
}

static void seed_data(enum action action, u32 seq)
{
	struct vine_data_hdr hdr = { .version = VINE_WIRE_VERSION,
				     .type = VINE_TYPE_DATA,
				     .route = htobe64(ROUTE),
				     .stream = htobe64(1),
				     .seq = htobe32(seq),
				     .len = htobe16(4) };
	struct encoder *e = seed_step(action, 0);

	put_bytes(e, &hdr, sizeof(hdr));
	put_literal(e, "data");
}

static void seed_probe(enum vine_type type)
{
	struct vine_data_hdr hdr = { .version = VINE_WIRE_VERSION,
				     .type = type,
				     .stream = htobe64(1),
				     .seq = htobe32(VINE_PATH_TC) };

	put_bytes(seed_step(DATA, 0), &hdr, sizeof(hdr));
}

static void seed_keyed(u8 first_byte)
{
	struct order_key key = { { first_byte } };
	struct vine_data_hdr hdr = { .version = VINE_WIRE_VERSION,
				     .type = VINE_TYPE_KEYED,
				     .stream = htobe64(2),
				     .seq = htobe32(first_byte),
				     .len = htobe16(sizeof(key) + 5) };
	struct encoder *e = seed_step(KEYED, 0);

	put_bytes(e, &hdr, sizeof(hdr));
	put_bytes(e, &key, sizeof(key));
	put_literal(e, "keyed");
}

void target_write_seeds(void)
{
	seed_handshake(HELLO, 2, 1);
	seed_control(0, 0);
	seed_control(0, 5000);
	seed_step(REKEY, 2, 0);
	seed_step(WAIT, 30);
	seed_step(WAIT, 50);
	seed_save("called");

	seed_step(GREET, 3);
	seed_step(SEND, 4, 'h', 'i');
	seed_handshake(WELCOME, 0, 4);
	seed_handshake(WELCOME, 1, 5);
	seed_control(1, 0);
	seed_step(WAIT, 255);
	seed_save("calling");

	seed_step(GREET, FIRST_RETIRED);
	seed_step(GREET, 3);
	seed_handshake(HELLO, FIRST_RETIRED, 4);
	seed_handshake(WELCOME, 0, 4);
	seed_versions(HELLO, 3, 5, VINE_WIRE_VERSION + 1);
	seed_versions(WELCOME, 1, 5, VINE_WIRE_VERSION + 1);
	seed_handshake(WELCOME, 1, 6);
	seed_step(WAIT, 50);
	seed_save("incompatible");

	for (u8 link = 0; link < 3; link++) {
		seed_handshake(HELLO, 0x7f + link, 3 + link);
		seed_step(CONTROL, link);
	}
	seed_data(DATA, 0);
	seed_data(DATA, 1000);
	seed_data(RAW, 1);
	seed_probe(VINE_TYPE_PROBE);
	seed_probe(VINE_TYPE_ECHO);
	seed_save("relaying");

	seed_handshake(HELLO, 2, 3);
	seed_step(CONTROL, 0);
	seed_step(TABLE, 0, 'b', 1, 'c', 0, 'd', 200);
	for (int key = 'a'; key <= 'd'; key++)
		seed_keyed((u8)key);
	seed_save("keyed");

	seed_handshake(HELLO, 2, 3);
	seed_trace();
	seed_save("traced");
}
