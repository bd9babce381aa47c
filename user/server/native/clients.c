// SPDX-License-Identifier: BSD-2-Clause
/* The life of a client's connection, and the work that is put off to the end of a turn. */
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/topic.h"
#include "server/native/private.h"

#define ALL_QUEUES_MAX_BYTES (96 * MIB)
#define OVERLAP_MAX_BYTES (32 * MIB)
#define ACCEPTS_PER_TURN 64

void client_schedule(struct client *client)
{
	if (client->scheduled)
		return;
	client->scheduled = true;
	TAILQ_INSERT_TAIL(&client->clients->work, client, work_link);
}

void client_send(struct client *client, const struct frame *frame)
{
	if (client->deaf)
		return;
	queue_frame(&client->queue, frame);
	client_schedule(client);
	clients_trim(client->clients);
}

void client_send_record(struct client *client, struct frame *frame, const struct source *source,
			const struct record *record)
{
	if (client->deaf)
		return;
	frame_set_source(frame, source);
	queue_record(&client->queue, frame, record);
	client_schedule(client);
	clients_trim(client->clients);
}

void client_send_gap(struct client *client, const struct source *source, u64 lost)
{
	if (client->deaf)
		return;
	queue_gap(&client->queue, source, lost);
	client_schedule(client);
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

static void go_deaf(struct client *client)
{
	client->deaf = true;
	queue_clear(&client->queue);
}

/* By size and age together, so that a brisk reader of large events outlasts a stopped one. */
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
		go_deaf(worst);
		client_finish(worst);
	}
}

static void tick_soon(struct clients *clients)
{
	if (!evtimer_pending(clients->tick, NULL))
		evtimer_add(clients->tick, &(struct timeval){ .tv_usec = BACKLOG_READ_US / 4 });
}

static bool has_backlog(const struct client *client)
{
	return queue_is_backlog(&client->queue, clock_now_us());
}

/* Turns the loop while a backlog may lapse by time alone, and resumes accepting after a pause. */
static void on_tick(evutil_socket_t fd, short what, void *arg)
{
	struct clients *clients = arg;
	struct client *client;

	(void)fd, (void)what;
	event_add(clients->acceptable, NULL);
	TAILQ_FOREACH(client, &clients->all, link) {
		if (has_backlog(client))
			tick_soon(clients);
	}
}

static void on_writable(evutil_socket_t fd, short what, void *arg)
{
	struct client *client = arg;

	(void)fd, (void)what;
	client->socket_full = false;
	client_schedule(client);
}

static void client_write(struct client *client)
{
	int err;

	if (client->deaf || client->socket_full)
		return;
	do {
		if (client->ack_due &&
		    queue_ack(&client->queue, client->held, confirmations_reached(client)))
			client->ack_due = false;
		err = queue_write(&client->queue, client->fd);
	} while (!err && client->ack_due);

	if (err == -EAGAIN) {
		client->socket_full = true;
		event_add(client->writable, NULL);
	} else if (err) {
		/* If the client is in fact still there, this tells it to start afresh. */
		shutdown(client->fd, SHUT_WR);
		go_deaf(client);
	}
}

static void client_free(struct client *client)
{
	struct clients *clients = client->clients;

	client->socket_full = false;
	client_write(client);
	go_deaf(client);
	topics_leave_all(client);
	members_leave(client, NULL);
	confirmations_clear(client);
	input_release(client);
	client_set_stalled(client, false);
	if (client->scheduled)
		TAILQ_REMOVE(&clients->work, client, work_link);
	TAILQ_REMOVE(&clients->all, client, link);
	map_del(&clients->by_id, client->id);
	event_free(client->readable);
	event_free(client->writable);
	close(client->fd);
	free(client);
}

static void client_new(struct clients *clients, int fd)
{
	struct client *client = xcalloc(1, sizeof(*client));

	client->clients = clients;
	client->id = ++clients->last_id;
	map_put(&clients->by_id, client->id, client);
	client->fd = fd;
	client->readable =
		event_new(clients->base, fd, EV_READ | EV_PERSIST, input_readable, client);
	client->writable = event_new(clients->base, fd, EV_WRITE, on_writable, client);
	queue_init(&client->queue, &clients->totals);
	TAILQ_INSERT_TAIL(&clients->all, client, link);
	event_add(client->readable, NULL);
	if (clients->by_id.count > VINE_MAX_CLIENTS)
		client_dismiss(client, EUSERS,
			       "a node has at most " LIMIT_TEXT(VINE_MAX_CLIENTS) " local clients");
}

static void on_acceptable(evutil_socket_t listen_fd, short what, void *arg)
{
	struct clients *clients = arg;

	(void)what;
	for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
		int fd = accept4(listen_fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

		if (fd >= 0) {
			clients->accept_failing = false;
			client_new(clients, fd);
			continue;
		}
		if (errno == EAGAIN || errno == ECONNABORTED)
			return;
		if (!clients->accept_failing)
			log_warn("new clients must wait: %s; raise the limit on open files",
				 strerror(errno));
		clients->accept_failing = true;
		event_del(clients->acceptable);
		tick_soon(clients);
		return;
	}
}

int clients_open(struct clients **out, struct event_base *base, const struct clients_config *config,
		 const struct clients_ops *ops, void *ctx)
{
	struct clients *clients = xcalloc(1, sizeof(*clients));
	int err = listener_open(&clients->listener, config);

	if (err) {
		free(clients);
		return err;
	}
	clients->base = base;
	clients->ops = ops;
	clients->ctx = ctx;
	clients->node_name = xstrdup(config->node_name);
	TAILQ_INIT(&clients->all);
	TAILQ_INIT(&clients->work);
	TAILQ_INIT(&clients->waiting);
	TAILQ_INIT(&clients->stalled);
	overlap_init(&clients->overlap, OVERLAP_MAX_BYTES);
	clients->tick = evtimer_new(base, on_tick, clients);
	clients->acceptable =
		event_new(base, clients->listener.fd, EV_READ | EV_PERSIST, on_acceptable, clients);
	event_add(clients->acceptable, NULL);
	*out = clients;
	return 0;
}

void clients_close(struct clients *clients)
{
	struct client *client, *next;

	if (!clients)
		return;
	clients->closing = true;
	event_free(clients->acceptable);
	event_free(clients->tick);
	listener_close(&clients->listener);
	stage_flush(clients);
	for (client = TAILQ_FIRST(&clients->all); client; client = next) {
		next = TAILQ_NEXT(client, link);
		client_free(client);
	}
	map_clear(&clients->by_id);
	free(clients->node_name);
	free(clients);
}

void clients_expire(struct clients *clients)
{
	overlap_expire(&clients->overlap, clock_boot_us());
}

void clients_progress(struct clients *clients)
{
	clients->progress = true;
}

static void resume_stalled(struct clients *clients)
{
	struct client *client;

	clients->progress = false;
	while ((client = TAILQ_FIRST(&clients->stalled))) {
		client_set_stalled(client, false);
		client->resume = true;
		client_schedule(client);
	}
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

static void serve(struct client *client)
{
	if (client->resume && !client->finished) {
		client->resume = false;
		confirmations_check(client);
		input_resume(client);
	}
	if (client->finished) {
		client_free(client);
		return;
	}
	client_write(client);
	if (client->deaf)
		topics_leave_all(client);
	else if (has_backlog(client))
		tick_soon(client->clients);
}

bool clients_flush(struct clients *clients)
{
	struct client *client;

	if (clients->busy)
		return false;
	clients->busy = true;
	clients->called_op = false;
	if (clients->progress)
		resume_stalled(clients);
	stage_flush(clients);
	while ((client = TAILQ_FIRST(&clients->work))) {
		TAILQ_REMOVE(&clients->work, client, work_link);
		client->scheduled = false;
		serve(client);
		stage_flush(clients);
	}
	clients->busy = false;
	return clients->called_op;
}

struct clients_stats clients_stats(const struct clients *clients)
{
	return (struct clients_stats){
		.clients = clients->by_id.count,
		.subscriptions = clients->n_interests + clients->n_members,
		.queued_bytes = clients->totals.bytes,
		.overflowed = clients->totals.overflowed,
		.gaps = clients->totals.gaps,
	};
}
