// SPDX-License-Identifier: BSD-2-Clause
/* The client of Grapevine, through libvine as any program has it. */
#include <errno.h>

#include "bench/events/tally.h"
#include "client/vine.h"

struct grapevine {
	struct bench_client client;
	const struct scenario *scenario;
	struct vine *vine;
};

static struct bench_client *open_client(const struct scenario *scenario, int index)
{
	const char *place = scenario->places[index];
	bool subscribes = index != PUBLISHER;
	struct grapevine *g = xcalloc(1, sizeof(*g));

	*g = (struct grapevine){ { .index = index }, scenario, vine_new() };
	if (!g->vine)
		die("out of memory");
	if (vine_connect(g->vine, place, PATIENCE_MS) ||
	    (subscribes && vine_subscribe(g->vine, scenario->topic, NULL)) ||
	    vine_flush(g->vine, PATIENCE_MS) || (g->client.fd = vine_fd(g->vine)) < 0)
		die("%s: %s", place, vine_error(g->vine));
	return &g->client;
}

static bool publish(struct bench_client *client, const u8 *payload)
{
	struct grapevine *g = container_of(client, struct grapevine, client);
	int err = vine_publish(g->vine, g->scenario->topic, payload, g->scenario->size,
			       VINE_MORE | VINE_NONBLOCK);

	if (err && err != -EAGAIN)
		die("%s", vine_error(g->vine));
	return !err;
}

static void poll_client(struct bench_client *client)
{
	struct grapevine *g = container_of(client, struct grapevine, client);
	const struct vine_event *event;
	int err;

	while (!(err = vine_next(g->vine, &event, 0))) {
		if (event->kind == VINE_EVENT && event->len == g->scenario->size)
			tally_event(client, event->payload);
		else if (event->kind != VINE_SUBSCRIBED)
			die("events were lost or cut short");
	}
	if (err != -EAGAIN)
		die("%s", vine_error(g->vine));
}

const struct client_ops grapevine_ops = { .open = open_client,
					  .publish = publish,
					  .poll = poll_client };
