// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/connection.h"

#include "base/clock.h"
#include "base/log.h"

#define ALL_QUEUES_MAX_BYTES (96 * MIB)

struct frame frame_with_text(enum frame_type type, int error, const char *text)
{
	return (struct frame){
		.type = type, .error = (u16)error, .text = text, .text_len = strlen(text)
	};
}

void client_schedule(struct client *client)
{
	if (client->scheduled)
		return;
	client->scheduled = true;
	TAILQ_INSERT_TAIL(&client->clients->work, client, work_link);
}

void client_set_stalled(struct client *client, bool stalled)
{
	if (client->stalled == stalled)
		return;
	client->stalled = stalled;
	if (stalled)
		TAILQ_INSERT_TAIL(&client->clients->stalled, client, stalled_link);
	else
		TAILQ_REMOVE(&client->clients->stalled, client, stalled_link);
}

void client_send(struct client *client, const struct frame *frame)
{
	if (client->output_closed)
		return;
	queue_frame(&client->queue, frame);
	client_schedule(client);
	clients_trim(client->clients);
}

void client_send_live(struct client *client, const struct selector *selector, u32 token)
{
	struct frame live = frame_with_text(FRAME_LIVE, 0, selector->where ? selector->where : "");

	live.token = token;
	memcpy(live.topic, selector->pattern, strlen(selector->pattern) + 1);
	client_send(client, &live);
}

void client_send_gap(struct client *client, const struct source *source, u64 lost)
{
	if (client->output_closed)
		return;
	queue_gap(&client->queue, source, lost);
	client_schedule(client);
}

void client_send_record(struct client *client, struct frame *frame, const struct source *source,
			const struct record *record)
{
	if (client->output_closed)
		return;
	frame_set_source(frame, source);
	queue_record(&client->queue, frame, record);
	client_schedule(client);
	clients_trim(client->clients);
}

void client_close_output(struct client *client)
{
	client->output_closed = true;
	queue_clear(&client->queue);
}

void client_finish(struct client *client)
{
	client->finished = true;
	client_schedule(client);
}

void client_dismiss(struct client *client, int error, const char *reason)
{
	struct frame goodbye = frame_with_text(FRAME_GOODBYE, error, reason);

	log_warn("disconnected a client: %s", reason);
	client_send(client, &goodbye);
	client_finish(client);
}

/*
 * Ranks by queue size times age, so that a stopped client loses its events before one that is
 * reading large events quickly.
 */
static struct client *worst_laggard(const struct clients *clients)
{
	struct client *client, *worst = NULL;
	u64 now_us = clock_now_us();
	double worst_lag = 0;

	TAILQ_FOREACH(client, &clients->all, link) {
		const struct client_queue *queue = &client->queue;
		double lag = (double)queue->bytes * (double)(queue_age_us(queue, now_us) + 1);

		if (lag > worst_lag) {
			worst = client;
			worst_lag = lag;
		}
	}
	return worst;
}

void clients_trim(struct clients *clients)
{
	struct client *worst;

	while (clients->totals.bytes > ALL_QUEUES_MAX_BYTES && (worst = worst_laggard(clients))) {
		if (queue_shed(&worst->queue))
			continue;
		log_warn("disconnected a client that left %zu bytes of replies unread",
			 worst->queue.bytes);
		client_close_output(worst);
		client_finish(worst);
	}
}
