// SPDX-License-Identifier: BSD-2-Clause
/* A handle's life, its errors, and the calls that wait for the daemon's word. */
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/rundir.h"
#include "base/topic.h"
#include "client/handle.h"

int handle_fail(struct vine *vine, int err, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	vsnprintf(vine->error, sizeof(vine->error), fmt, args);
	va_end(args);
	return err;
}

void handle_defer(struct deferred *deferred, int err, const char *fmt, ...)
{
	va_list args;

	if (deferred->err)
		return;
	deferred->err = err;
	va_start(args, fmt);
	vsnprintf(deferred->message, sizeof(deferred->message), fmt, args);
	va_end(args);
}

int handle_report(struct vine *vine, struct deferred *deferred)
{
	int err = deferred->err;

	deferred->err = 0;
	return err ? handle_fail(vine, err, "%s", deferred->message) : 0;
}

int handle_out_of_memory(struct vine *vine)
{
	return handle_fail(vine, -ENOMEM, "out of memory");
}

int handle_check_connected(struct vine *vine)
{
	if (vine->established || vine->fd >= 0)
		return 0;
	if (vine->hangup.err)
		return handle_report(vine, &vine->hangup);
	return handle_fail(vine, -ENOTCONN, "not connected: call vine_connect() first");
}

u32 handle_token(struct vine *vine)
{
	vine->last_token = vine->last_token % UINT32_MAX + 1;
	return vine->last_token;
}

struct vine *vine_new(void)
{
	struct vine *vine = calloc(1, sizeof(*vine));

	if (!vine)
		return NULL;
	vine->fd = -1;
	vine->watch = WATCH_NONE;
	TAILQ_INIT(&vine->subscriptions);
	return vine;
}

void vine_close(struct vine *vine)
{
	if (!vine)
		return;
	if (vine->fd >= 0)
		close(vine->fd);
	watch_close(&vine->watch);
	subscriptions_clear(vine);
	free(vine->requests.bytes);
	free(vine->outbox.buffer.bytes);
	free(vine->inbox.buffer.bytes);
	free(vine->inbox.retired);
	free(vine);
}

const char *vine_error(const struct vine *vine)
{
	return vine->error;
}

const char *vine_version(void)
{
	return VINE_VERSION;
}

static int first_connection(struct vine *vine, const char *run_dir)
{
	const char *path = vine->addr.sun_path;
	char found[PATH_MAX];
	int err = run_dir ? 0 : rundir_find(found, sizeof(found));

	if (err || frame_socket_address(&vine->addr, run_dir ? run_dir : found))
		return handle_fail(vine, -ENAMETOOLONG,
				   "the run directory is too long a path to hold a socket");
	err = connection_open(vine);
	if (err == -ENOENT || err == -ECONNREFUSED)
		return handle_fail(vine, err,
				   "no daemon at %s: start vined, or name its run directory with "
				   "--run-dir or VINE_RUN_DIR",
				   path);
	if (err == -EACCES)
		return handle_fail(vine, err,
				   "permission denied on %s: run as the daemon's user, or as a "
				   "member of the group given to vined",
				   path);
	return err ? handle_fail(vine, err, "cannot connect to %s: %s", path, strerror(-err)) : 0;
}

static bool is_established(const struct vine *vine)
{
	return vine->established;
}

int vine_connect(struct vine *vine, const char *run_dir, int timeout_ms)
{
	int err = vine->established || vine->fd >= 0 ? 0 : first_connection(vine, run_dir);

	if (!err)
		err = connection_run(vine, is_established, true, timeout_ms);
	return watch_update(vine, err);
}

static bool is_flushed(const struct vine *vine)
{
	const struct handle_outbox *outbox = &vine->outbox;

	if (vine->loss.err || vine->refusal.err)
		return true;
	return !buffer_len(&outbox->buffer) && outbox->confirmed == outbox->sent &&
	       !buffer_len(&vine->requests) && vine->n_live == vine->n_subscriptions;
}

int vine_flush(struct vine *vine, int timeout_ms)
{
	int err;

	outbox_seal(&vine->outbox);
	err = connection_run(vine, is_flushed, true, timeout_ms);
	if (!err)
		err = handle_report(vine, vine->loss.err ? &vine->loss : &vine->refusal);
	return watch_update(vine, err);
}

static bool is_welcomed(const struct vine *vine)
{
	return vine->welcomed;
}

static bool is_answered(const struct vine *vine)
{
	return !vine->query_token;
}

static int ask(struct vine *vine, struct frame *query, int timeout_ms)
{
	u64 deadline_us = connection_deadline(timeout_ms);
	int err = connection_run_until(vine, is_welcomed, true, deadline_us);

	if (err)
		return err;
	query->token = vine->query_token = handle_token(vine);
	err = connection_request(vine, query);
	if (!err)
		err = connection_run_until(vine, is_answered, true, deadline_us);
	vine->query_token = 0;
	return err ? err : handle_report(vine, &vine->query_failure);
}

int vine_query(struct vine *vine, const char *what, const char *topic, char **json, int timeout_ms)
{
	struct frame query = { .type = FRAME_QUERY, .text = what, .text_len = strlen(what) };
	const char *problem = topic ? topic_check_exact(topic) : NULL;
	int err;

	*json = NULL;
	if (problem)
		return handle_fail(vine, -EINVAL, "%s", problem);
	if (topic)
		memcpy(query.topic, topic, strlen(topic));
	err = ask(vine, &query, timeout_ms);
	*json = vine->answer;
	vine->answer = NULL;
	return watch_update(vine, err);
}
