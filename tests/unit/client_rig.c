// SPDX-License-Identifier: BSD-2-Clause
#include "client_rig.h"

#include <errno.h>
#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"

#define PATIENCE_US (30 * SEC)

struct rig rig;
u8 rig_payload[VINE_MAX_PAYLOAD + 1];

struct rig_interest {
	LIST_ENTRY(rig_interest) link;
	struct sink *sink;
	struct filter *filter;
	char *pattern, *where;
};

static void *on_subscribe(void *ctx, struct sink *sink, const char *pattern, const char *where)
{
	struct rig_interest *kept = xcalloc(1, sizeof(*kept));
	struct filter_error error;

	(void)ctx;
	kept->sink = sink;
	kept->pattern = xstrdup(pattern);
	kept->where = xstrdup(where ?: "");
	kept->filter = where ? filter_parse(where, &error) : NULL;
	LIST_INSERT_HEAD(&rig.interests, kept, link);
	rig.subscribes++;
	if (rig.live_at_once)
		sink->ops->live(sink);
	return kept;
}

static void forget(struct rig_interest *kept)
{
	LIST_REMOVE(kept, link);
	free(kept->pattern);
	free(kept->where);
	free(kept->filter);
	free(kept);
}

static void on_unsubscribe(void *ctx, void *subscription)
{
	(void)ctx;
	forget(subscription);
	rig.unsubscribes++;
}

struct sink *rig_sink(const char *pattern, const char *where)
{
	const struct rig_interest *kept;

	LIST_FOREACH(kept, &rig.interests, link) {
		if (!strcmp(kept->pattern, pattern) && !strcmp(kept->where, where ?: ""))
			return kept->sink;
	}
	fail_msg("the daemon has not heard of %s", pattern);
	return NULL;
}

void rig_live(const char *pattern)
{
	struct sink *sink = rig_sink(pattern, NULL);

	sink->ops->live(sink);
}

void rig_gap(const char *pattern, const char *where, const struct source *source, u64 lost)
{
	struct sink *sink = rig_sink(pattern, where);

	sink->ops->gap(sink, source, lost);
}

void rig_route(const struct events *events)
{
	const struct record *record = events->records;
	const struct rig_interest *kept;
	bool feed = events->source.topic[0] == '@';

	LIST_FOREACH(kept, &rig.interests, link) {
		if (pattern_matches(kept->pattern, events->source.topic) &&
		    (!kept->filter ||
		     (feed && filter_matches(kept->filter, record->attrs, record->attrs_len))))
			kept->sink->ops->deliver(kept->sink, events);
	}
	if (!feed && record->attrs_len)
		clients_deliver_filtered(rig.server, events);
}

/* The rig's ticket is the number of the last event. */
static size_t on_publish(void *ctx, const char *topic, const struct record *records, size_t n,
			 bool unpaced, struct delivery_ticket **ticket)
{
	(void)ctx;
	if (!strcmp(topic, "free"))
		return n;
	n = MIN(n, rig.accept_up_to - rig.published);
	for (size_t i = 0; i < n; i++)
		rig_route(&(struct events){ { topic, "here", 7 },
					    ++rig.published,
					    &records[i],
					    1,
					    clock_boot_us(),
					    NULL });
	rig.unpaced = unpaced;
	if (ticket && n) {
		*ticket = *ticket ?: xmalloc(sizeof(rig.published));
		memcpy(*ticket, &rig.published, sizeof(rig.published));
	}
	return n;
}

static bool on_confirmed(void *ctx, struct delivery_ticket *ticket)
{
	(void)ctx;
	return !ticket || *(const u64 *)ticket <= rig.confirmed_up_to;
}

static void free_ticket(struct delivery_ticket *ticket)
{
	free(ticket);
}

static char *on_query(void *ctx, const char *what, const char *topic)
{
	(void)ctx, (void)what, (void)topic;
	return xstrdup("[]");
}

static bool may_subscribe(void *ctx)
{
	(void)ctx;
	return clients_stats(rig.server).subscriptions < VINE_MAX_SUBSCRIPTIONS;
}

int rig_open(struct clients **server, const char *group)
{
	static const struct clients_ops ops = { .subscribe = on_subscribe,
						.unsubscribe = on_unsubscribe,
						.may_subscribe = may_subscribe,
						.publish = on_publish,
						.confirmed = on_confirmed,
						.free_ticket = free_ticket,
						.query = on_query };

	return clients_open(server, rig.base, &(struct clients_config){ rig.dir, group, "here" },
			    &ops, NULL);
}

void rig_stop(void)
{
	clients_close(rig.server);
	rig.server = NULL;
	for (struct rig_interest *kept = LIST_FIRST(&rig.interests), *next; kept; kept = next) {
		next = LIST_NEXT(kept, link);
		forget(kept);
	}
}

int rig_setup(void **state)
{
	(void)state;
	rig = (struct rig){
		.dir = "/tmp/vine-test-XXXXXX",
		.base = event_base_new(),
		.accept_up_to = UINT64_MAX,
		.live_at_once = true,
	};
	return mkdtemp(rig.dir) ? rig_open(&rig.server, NULL) : -1;
}

int rig_teardown(void **state)
{
	char lock[64];

	(void)state;
	for (size_t i = 0; i < rig.n_vines; i++)
		vine_close(rig.vines[i]);
	rig_stop();
	event_base_free(rig.base);
	snprintf(lock, sizeof(lock), "%s/vined.lock", rig.dir);
	return unlink(lock) || rmdir(rig.dir);
}

void rig_turn(void)
{
	if (!rig.server)
		return;
	event_base_loop(rig.base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
	clients_flush(rig.server);
}

void rig_turn_within(u64 *start_us, const char *what)
{
	if (!*start_us)
		*start_us = clock_now_us();
	if (clock_now_us() - *start_us > PATIENCE_US)
		fail_msg("never came true: %s", what);
	rig_turn();
}

struct vine *rig_client(void)
{
	struct vine *vine = vine_new();
	int err;

	assert_true(rig.n_vines < ARRAY_SIZE(rig.vines));
	rig.vines[rig.n_vines++] = vine;
	RIG_UNTIL((err = vine_connect(vine, rig.dir, 0)) != -EAGAIN);
	assert_int_equal(err, 0);
	return vine;
}

struct vine *rig_subscriber(const char *topic)
{
	struct vine *vine = rig_client();

	assert_int_equal(vine_subscribe(vine, topic, NULL), 0);
	assert_string_equal(rig_expect(vine, VINE_SUBSCRIBED)->topic, topic);
	return vine;
}

void rig_hang_up(struct vine *vine)
{
	for (size_t i = 0; i < rig.n_vines; i++) {
		if (rig.vines[i] == vine)
			rig.vines[i] = NULL;
	}
	vine_close(vine);
}

const struct vine_event *rig_next(struct vine *vine)
{
	const struct vine_event *event;
	int err;

	RIG_UNTIL((err = vine_next(vine, &event, 0)) != -EAGAIN);
	assert_int_equal(err, 0);
	return event;
}

const struct vine_event *rig_expect(struct vine *vine, enum vine_kind kind)
{
	const struct vine_event *event = rig_next(vine);

	assert_int_equal(event->kind, kind);
	return event;
}

int rig_flush(struct vine *vine)
{
	int err;

	RIG_UNTIL((err = vine_flush(vine, 0)) != -EAGAIN);
	return err;
}

void rig_deliver(const char *topic, const char *origin, u64 seq, size_t n, size_t size)
{
	struct blob *blob = blob_new(size);
	struct record record = { .payload = memcpy(blob->bytes, rig_payload, size),
				 .payload_len = size };

	for (size_t i = 0; i < n; i++)
		rig_route(&(struct events){
			{ topic, origin, 7 }, seq + i, &record, 1, clock_boot_us(), blob });
	blob_put(blob);
}

int rig_socket(void)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
	struct sockaddr_un addr;

	assert_int_equal(frame_socket_address(&addr, rig.dir), 0);
	assert_int_equal(connect(fd, (struct sockaddr *)&addr, sizeof(addr)), 0);
	return fd;
}

void rig_send(int fd, const struct frame *frame)
{
	u8 bytes[2 * FRAME_MAX_OVERHEAD];
	size_t size = frame_encode(bytes, frame);

	assert_int_equal(send(fd, bytes, size, MSG_NOSIGNAL), size);
}
