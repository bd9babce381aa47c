// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/courier.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

#include "base/clock.h"
#include "daemon/clients.h"
#include "daemon/daemon.h"
#include "daemon/sessions.h"
#include "daemon/subscriptions.h"

/* Tells a keyed message's seal from a parcel's and a chunk's. */
#define KEYED_ROUTE 1

#define MARK_MASK (((u64)1 << COURIER_MARK_BITS) - 1)

/* A stale table only costs hops, and a large one is dear to write. */
#define TABLE_US_PER_ENTRY 20

_Static_assert(sizeof(struct vine_data_hdr) + sizeof(struct order_key) + KEYED_MAX_BYTES +
			       SEAL_OVERHEAD_BYTES <=
		       VINE_MAX_DATAGRAM,
	       "a keyed message fits a datagram");

/* A parcel that has to wait until the overlay has returned. */
struct errand {
	STAILQ_ENTRY(errand) link;
	struct parcel parcel;
	u8 attrs[];
};

struct courier {
	struct daemon *daemon;
	struct sealer sealer;
	u64 stream;
	u32 seq;
	u64 newest; /* parcel */
	STAILQ_HEAD(, errand) errands;
	u64 table_version;
	u64 table_due_us;
	size_t table_size;
	bool table_stale;
};

static void send_keyed(void *ctx, const struct contact *first, const struct order_key *key,
		       const u8 *msg, size_t len)
{
	struct courier *c = ctx;
	const struct peer_info *peer = sessions_peer(c->daemon->sessions, first->epoch);
	struct datagram datagram = { .route = KEYED_ROUTE, .stream = c->stream, .seq = c->seq };
	u8 buf[MAX(SEALED_MAX_BYTES, MESSAGE_MAX_BYTES)];
	struct encoder e = ENCODER(buf, MESSAGE_MAX_BYTES);

	/* A session lives by its messages, and only they find out that it has died. */
	if (!peer || peer->index < 0 || clock_now_us() > peer->heard_us + SEC) {
		put_u8(&e, MESSAGE_KEYED);
		put_bytes(&e, key, sizeof(*key));
		put_bytes(&e, msg, len);
		sessions_send(c->daemon->sessions, first, buf, e.len, clock_now_us());
		return;
	}
	seal(&c->sealer, &datagram, buf, msg, len);
	datapath_publish_keyed(c->daemon->dp, (u16)peer->index, key, &datagram);

	/* The key's mask depends on stream and number, which must not repeat together. */
	if (!++c->seq)
		c->stream += 2;
}

static void on_live(void *ctx, void *cookie)
{
	subscriptions_filter_live(((struct courier *)ctx)->daemon->subscriptions, cookie);
}

static void on_missed(void *ctx, void *cookie)
{
	subscriptions_filter_missed(((struct courier *)ctx)->daemon->subscriptions, cookie);
}

static void on_parcel(void *ctx, const u8 *bytes, size_t len)
{
	struct courier *c = ctx;
	struct daemon *daemon = c->daemon;
	u8 plain[PLAIN_MAX_BYTES];
	struct errand *errand;
	struct parcel parcel;

	if (!parcel_open(&c->sealer, &parcel, plain, bytes, len)) {
		daemon->bad_parcels++;
		return;
	}
	if (!parcel_is_known(&parcel))
		return;
	/* Our own clients were served when it was published. */
	if (!daemon->clients || !strcmp(parcel.origin.name, daemon->self.name))
		return;
	if (parcel.kind == PARCEL_EVENT) {
		struct source source = { parcel.topic, parcel.origin.name, parcel.origin.epoch };

		clients_deliver_filtered(daemon->clients, &source, parcel.seq, &parcel.record);
		daemon->filtered++;
		return;
	}
	errand = xmalloc(sizeof(*errand) + parcel.record.attrs_len);
	errand->parcel = parcel;
	errand->parcel.record.attrs = errand->attrs;
	put_bytes(&ENCODER(errand->attrs, parcel.record.attrs_len), parcel.record.attrs,
		  parcel.record.attrs_len);
	STAILQ_INSERT_TAIL(&c->errands, errand, link);
}

static void on_progress(void *ctx)
{
	struct courier *c = ctx;

	if (c->daemon->clients)
		clients_progress(c->daemon->clients);
}

struct courier *courier_new(struct daemon *daemon, u64 stream, u64 salt)
{
	static const struct gosskip_ops ops = { .send_keyed = send_keyed,
						.live = on_live,
						.missed = on_missed,
						.parcel = on_parcel,
						.progress = on_progress };
	struct courier *c = xcalloc(1, sizeof(*c));

	c->daemon = daemon;
	c->sealer = (struct sealer){ &daemon->keyring, salt, stream };
	c->stream = stream | 1;
	STAILQ_INIT(&c->errands);
	daemon->gosskip = gosskip_attach(daemon->overlay, &ops, c);
	return c;
}

static void run_errands(struct courier *c, bool act)
{
	struct errand *errand;

	while ((errand = STAILQ_FIRST(&c->errands))) {
		STAILQ_REMOVE_HEAD(&c->errands, link);
		if (act)
			subscriptions_on_parcel(c->daemon->subscriptions, &errand->parcel);
		free(errand);
	}
}

void courier_free(struct courier *c)
{
	run_errands(c, false);
	free(c);
}

static bool has_audience(const struct courier *c, const char *topic, enum audience audience)
{
	return !topic_is_feed(topic) && gosskip_audience(c->daemon->gosskip, topic) & audience;
}

size_t courier_room(const struct courier *c, const char *topic, size_t n)
{
	return has_audience(c, topic, AUDIENCE_FILTERS) ? gosskip_has_room(c->daemon->gosskip) : n;
}

static void post(struct courier *c, struct parcel *parcel, const struct source *source)
{
	u8 buf[PARCEL_MAX_BYTES];
	size_t len;

	snprintf(parcel->topic, sizeof(parcel->topic), "%s", source->topic);
	snprintf(parcel->origin.name, sizeof(parcel->origin.name), "%s", source->origin);
	parcel->origin.epoch = source->epoch;
	len = parcel_seal(&c->sealer, buf, parcel);
	c->newest = gosskip_publish(
		c->daemon->gosskip,
		parcel->kind == PARCEL_TOPIC ? AUDIENCE_WILDCARDS : AUDIENCE_FILTERS, source->topic,
		parcel->record.attrs, parcel->record.attrs_len, buf, len, clock_now_us());
}

void courier_announce(struct courier *c, const char *topic, u64 idle_us)
{
	const struct identity *self = &c->daemon->self;

	if (!has_audience(c, topic, AUDIENCE_WILDCARDS))
		return;
	post(c, &(struct parcel){ .kind = PARCEL_TOPIC, .idle_us = idle_us },
	     &(struct source){ topic, self->name, self->epoch });
}

/* Every filter has a predicate, which an event without attributes fails. */
void courier_published(struct courier *c, const struct source *source, u64 seq,
		       const struct record *records, size_t n)
{
	if (!has_audience(c, source->topic, AUDIENCE_FILTERS))
		return;
	for (size_t i = 0; i < n; i++) {
		struct parcel parcel = { PARCEL_EVENT, .seq = seq + i, .record = records[i] };

		if (!records[i].attrs_len)
			continue;
		if (c->daemon->clients)
			clients_deliver_filtered(c->daemon->clients, source, seq + i, &records[i]);
		if (!parcel_holds(source, &records[i])) {
			parcel.kind = PARCEL_NOTICE;
			parcel.record.payload_len = 0;
		}
		post(c, &parcel, source);
	}
}

u64 courier_mark(const struct courier *c)
{
	return c->newest & MARK_MASK;
}

bool courier_has_settled(const struct courier *c, u64 mark)
{
	return gosskip_settled(c->daemon->gosskip) >= c->newest - ((c->newest - mark) & MARK_MASK);
}

bool courier_receive(struct courier *c, const struct order_key *key,
		     const struct datagram *datagram)
{
	struct datagram bound = *datagram;
	u8 plain[PLAIN_MAX_BYTES];
	size_t len;

	bound.route = KEYED_ROUTE;
	len = unseal(&c->sealer, &bound, plain);
	return len && gosskip_receive_keyed(c->daemon->gosskip, key, plain, len, clock_now_us());
}

bool courier_receive_message(struct courier *c, const u8 *msg, size_t len)
{
	struct decoder d = DECODER(msg + 1, len - 1);
	struct order_key key;

	get_copy(&d, &key, sizeof(key));
	return !d.bad && d.left &&
	       gosskip_receive_keyed(c->daemon->gosskip, &key, d.next, d.left, clock_now_us());
}

/* Neighbouring entries with one peer merge. A table that is still too large is left to the daemon.
 */
static void write_table(struct courier *c)
{
	const struct gosskip *gosskip = c->daemon->gosskip;
	size_t n = gosskip_table(gosskip, NULL, 0), kept = 0;
	struct keyed_hop *hops = xreallocarray(NULL, n, sizeof(*hops));
	struct datapath_keyed_hop *entries = xreallocarray(NULL, n, sizeof(*entries));

	gosskip_table(gosskip, hops, n);
	for (size_t i = 0; i < n; i++) {
		const struct peer_info *peer = sessions_peer(c->daemon->sessions, hops[i].epoch);
		int index = peer ? MAX(peer->index, -1) : -1;

		if (!kept || entries[kept - 1].peer != index)
			entries[kept++] = (struct datapath_keyed_hop){ hops[i].from, index };
	}
	datapath_keyed_set(c->daemon->dp, entries, kept <= DATAPATH_MAX_KEYED ? kept : 0);
	c->table_version = gosskip_table_version(gosskip);
	c->table_size = n;
	c->table_stale = false;
	c->table_due_us = clock_now_us() + n * TABLE_US_PER_ENTRY;
	free(entries);
	free(hops);
}

void courier_on_peer(struct courier *c)
{
	c->table_stale = c->table_size > 0;
}

u64 courier_run(struct courier *c)
{
	bool stale =
		c->table_stale || c->table_version != gosskip_table_version(c->daemon->gosskip);

	if (stale && clock_now_us() >= c->table_due_us) {
		write_table(c);
		stale = false;
	}
	if (STAILQ_EMPTY(&c->errands))
		return stale ? c->table_due_us : NEVER;
	run_errands(c, true);
	return 0;
}
