// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/keyed.h"

#include <stdlib.h>

#include "base/clock.h"
#include "daemon/daemon.h"
#include "delivery/delivery.h"
#include "delivery/seal.h"
#include "overlay/gosskip/gosskip.h"
#include "overlay/overlay.h"
#include "server/native/clients.h"
#include "session/sessions.h"

/* The route id in a keyed message's seal, so that no other kind of payload opens as one. */
#define KEYED_ROUTE 1

/*
 * After a write of the table, the next waits this long for each entry. A large table is slow to
 * write, and a stale one only costs extra hops.
 */
#define TABLE_US_PER_ENTRY 20

_Static_assert(sizeof(struct vine_data_hdr) + sizeof(struct order_key) + KEYED_MAX_BYTES +
			       SEAL_OVERHEAD_BYTES <=
		       VINE_MAX_DATAGRAM,
	       "a keyed message fits a datagram");

struct keyed {
	struct daemon *daemon;
	struct sealer sealer;
	u64 stream;
	u32 seq;
	u64 table_version;
	u64 table_due_us;
	size_t table_size;
	bool table_stale;
};

static void send_keyed(void *ctx, const struct contact *first, const struct order_key *key,
		       const u8 *msg, size_t len)
{
	struct keyed *k = ctx;
	const struct peer_info *peer = sessions_peer(k->daemon->sessions, first->epoch);
	struct datagram datagram = { .route = KEYED_ROUTE, .stream = k->stream, .seq = k->seq };
	u8 buf[MAX(SEALED_MAX_BYTES, MESSAGE_MAX_BYTES)];
	struct encoder e = ENCODER(buf, MESSAGE_MAX_BYTES);

	/*
	 * Without a session that was heard from lately, use a control message. Only those open a
	 * session, keep it alive, and find out that it has died.
	 */
	if (!peer || peer->index < 0 || clock_now_us() > peer->heard_us + SEC) {
		put_u8(&e, MESSAGE_KEYED);
		put_bytes(&e, key, sizeof(*key));
		put_bytes(&e, msg, len);
		sessions_send(k->daemon->sessions, first, buf, e.len, clock_now_us());
		return;
	}
	seal(&k->sealer, &datagram, buf, msg, len);
	datapath_publish_keyed(k->daemon->dp, (u16)peer->index, key, &datagram);

	/* The key's mask depends on stream and seq, so that pair must never repeat. */
	if (!++k->seq)
		k->stream += 2;
}

static struct delivery *delivery_of(const struct keyed *k)
{
	return k->daemon->delivery;
}

static void on_live(void *ctx, void *cookie)
{
	delivery_on_live(delivery_of(ctx), cookie);
}

static void on_missed(void *ctx, void *cookie)
{
	delivery_on_missed(delivery_of(ctx), cookie);
}

static void on_filtered(void *ctx, const u8 *bytes, size_t len)
{
	delivery_on_filtered(delivery_of(ctx), bytes, len);
}

static bool is_backlogged(void *ctx)
{
	const struct clients *clients = ((struct keyed *)ctx)->daemon->clients;

	return clients && clients_filters_backlogged(clients);
}

static void on_progress(void *ctx)
{
	struct keyed *k = ctx;

	if (k->daemon->clients)
		clients_progress(k->daemon->clients);
}

struct keyed *keyed_new(struct daemon *daemon, u64 stream, u64 salt)
{
	static const struct gosskip_ops ops = { .send_keyed = send_keyed,
						.live = on_live,
						.missed = on_missed,
						.deliver = on_filtered,
						.backlogged = is_backlogged,
						.progress = on_progress };
	struct keyed *k = xcalloc(1, sizeof(*k));

	k->daemon = daemon;
	k->sealer = (struct sealer){ &daemon->keyring, salt, stream, NULL };
	k->stream = stream | 1;
	daemon->gosskip = overlay_attach_gosskip(daemon->overlay, &ops, k);
	delivery_attach(daemon->delivery, daemon->gosskip);
	return k;
}

bool keyed_receive_datagram(struct keyed *k, const struct order_key *key,
			    const struct datagram *datagram)
{
	struct datagram bound = *datagram;
	u8 plain[PLAIN_MAX_BYTES];
	size_t len;

	bound.route = KEYED_ROUTE;
	len = unseal(&k->sealer, &bound, plain, sizeof(plain));
	return len && gosskip_receive_keyed(k->daemon->gosskip, key, plain, len, clock_now_us());
}

bool keyed_receive_message(struct keyed *k, const u8 *msg, size_t len)
{
	struct decoder d = DECODER(msg + 1, len - 1);
	struct order_key key;

	get_copy(&d, &key, sizeof(key));
	return !d.bad && d.left &&
	       gosskip_receive_keyed(k->daemon->gosskip, &key, d.next, d.left, clock_now_us());
}

/*
 * Merges adjacent entries that have the same peer. If the table is still too large, the datapath
 * gets an empty one, and hands all keyed datagrams to the daemon.
 */
static void write_table(struct keyed *k)
{
	const struct gosskip *gosskip = k->daemon->gosskip;
	size_t n = gosskip_table(gosskip, NULL, 0), kept = 0;
	struct keyed_hop *hops = xreallocarray(NULL, n, sizeof(*hops));
	struct datapath_keyed_hop *entries = xreallocarray(NULL, n, sizeof(*entries));

	gosskip_table(gosskip, hops, n);
	for (size_t i = 0; i < n; i++) {
		const struct peer_info *peer = sessions_peer(k->daemon->sessions, hops[i].epoch);
		int index = peer ? MAX(peer->index, -1) : -1;

		if (!kept || entries[kept - 1].peer != index)
			entries[kept++] = (struct datapath_keyed_hop){ hops[i].from, index };
	}
	datapath_keyed_set(k->daemon->dp, entries, kept <= DATAPATH_MAX_KEYED ? kept : 0);
	k->table_version = gosskip_table_version(gosskip);
	k->table_size = n;
	k->table_stale = false;
	k->table_due_us = clock_now_us() + n * TABLE_US_PER_ENTRY;
	free(entries);
	free(hops);
}

void keyed_on_peer(struct keyed *k)
{
	k->table_stale = k->table_size > 0;
}

u64 keyed_run(struct keyed *k)
{
	bool stale =
		k->table_stale || k->table_version != gosskip_table_version(k->daemon->gosskip);

	if (stale && clock_now_us() >= k->table_due_us) {
		write_table(k);
		stale = false;
	}
	return stale ? k->table_due_us : NEVER;
}
