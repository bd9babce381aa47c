// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/clients.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/topic.h"
#include "server/native/connection.h"
#include "server/native/events.h"
#include "server/native/input.h"
#include "server/native/members.h"
#include "server/native/publish.h"
#include "server/native/subscriptions.h"

#define LARGE_INPUT_MAX_BYTES (2 * (size_t)FRAME_MAX_PUBLISH)
#define OVERLAP_MAX_BYTES (32 * MIB)
#define ACCEPTS_PER_TURN 64

/* No more, as a client has to read most of it within BACKLOG_READ_US to count as reading. */
#define WIDE_SOCKET_BYTES MIB

/* How long a client may pause within a large frame while others wait for a large buffer. */
static const struct timeval large_timeout = { .tv_sec = 2 };

static void tick_soon(struct clients *clients)
{
	if (!evtimer_pending(clients->tick, NULL))
		evtimer_add(clients->tick, &(struct timeval){ .tv_usec = BACKLOG_READ_US / 4 });
}

static bool has_backlog(const struct client *client)
{
	return queue_is_backlog(&client->queue, client->fd, clock_now_us());
}

/*
 * A backlog ends when its client stops reading, which raises no event. So this timer keeps the loop
 * turning while there is a backlog. It also resumes accepting after a failure.
 */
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

/*
 * On a busy host, the daemon and a client may take turns only every 20 ms, and pass one socket
 * buffer each time. The default one would make a quick client look slow.
 */
static void widen_socket(int fd)
{
	int bytes = WIDE_SOCKET_BYTES / 2; /* the kernel doubles it */

	if (setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof(bytes)))
		setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes));
}

static void on_writable(evutil_socket_t fd, short what, void *arg)
{
	struct client *client = arg;

	(void)what;
	if (client->queue.bytes > BACKLOG_BYTES)
		widen_socket(fd);
	client->socket_full = false;
	client_schedule(client);
}

static void client_write(struct client *client)
{
	int err;

	if (client->output_closed || client->socket_full)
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
		/* A client that is in fact still there sees the stream end, and reconnects. */
		shutdown(client->fd, SHUT_WR);
		client_close_output(client);
	}
}

static void client_free(struct client *client)
{
	struct clients *clients = client->clients;

	client->socket_full = false;
	client_write(client);
	client_close_output(client);
	client_unsubscribe_all(client);
	members_leave(client, NULL);
	confirmations_clear(client);
	input_buffer_release(&client->input);
	client_set_stalled(client, false);
	if (client->scheduled)
		TAILQ_REMOVE(&clients->work, client, work_link);
	TAILQ_REMOVE(&clients->all, client, link);
	map_del(&clients->by_id, client->id);
	event_free(client->input.readable);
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
	client->input.budget = &clients->input_budget;
	client->input.readable =
		event_new(clients->base, fd, EV_READ | EV_PERSIST, input_readable, client);
	client->writable = event_new(clients->base, fd, EV_WRITE, on_writable, client);
	queue_init(&client->queue, &clients->totals);
	TAILQ_INSERT_TAIL(&clients->all, client, link);
	input_buffer_watch(&client->input);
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
	TAILQ_INIT(&clients->stalled);
	clients->input_budget = (struct input_budget){ .small_size = FRAME_BATCH,
						       .max_large_bytes = LARGE_INPUT_MAX_BYTES,
						       .large_timeout = &large_timeout };
	TAILQ_INIT(&clients->input_budget.waiting);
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
	events_flush(clients);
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
	if (client->output_closed)
		client_unsubscribe_all(client);
	else if (has_backlog(client))
		tick_soon(client->clients);
}

bool clients_flush(struct clients *clients)
{
	struct client *client;

	clients->called_op = false;
	if (clients->progress)
		resume_stalled(clients);
	events_flush(clients);
	while ((client = TAILQ_FIRST(&clients->work))) {
		TAILQ_REMOVE(&clients->work, client, work_link);
		client->scheduled = false;
		serve(client);
		events_flush(clients);
	}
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
