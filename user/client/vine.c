// SPDX-License-Identifier: BSD-2-Clause
/* libvine's calls that make, connect, flush and close a handle, and that query the daemon. */
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/rundir.h"
#include "base/topic.h"
#include "client/connection.h"
#include "client/subscriptions.h"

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
	free(vine->control.bytes);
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
		err = connection_run(vine, is_established, true, connection_deadline(timeout_ms));
	return handle_finish(vine, err);
}

int vine_fd(struct vine *vine)
{
	if (vine->watch.epoll_fd < 0 && !watch_open(&vine->watch)) {
		int err = -errno;

		watch_close(&vine->watch);
		return handle_fail(vine, err, "cannot make a descriptor: %s", strerror(-err));
	}
	return handle_finish(vine, vine->watch.epoll_fd);
}

static bool is_flushed(const struct vine *vine)
{
	const struct handle_outbox *outbox = &vine->outbox;

	if (vine->loss.err || vine->refusal.err)
		return true;
	return !buffer_len(&outbox->buffer) && outbox->confirmed == outbox->sent &&
	       !buffer_len(&vine->control) && vine->n_live == vine->n_subscriptions;
}

int vine_flush(struct vine *vine, int timeout_ms)
{
	int err;

	outbox_end_frame(&vine->outbox);
	err = connection_run(vine, is_flushed, true, connection_deadline(timeout_ms));
	if (!err)
		err = handle_report(vine, vine->loss.err ? &vine->loss : &vine->refusal);
	return handle_finish(vine, err);
}

static bool is_welcomed(const struct vine *vine)
{
	return vine->welcomed;
}

static bool is_answered(const struct vine *vine)
{
	return !vine->query_token;
}

static int run_query(struct vine *vine, struct frame *query, int timeout_ms)
{
	u64 deadline_us = connection_deadline(timeout_ms);
	int err = connection_run(vine, is_welcomed, true, deadline_us);

	if (err)
		return err;
	query->token = vine->query_token = handle_token(vine);
	err = handle_queue_control(vine, query);
	if (!err)
		err = connection_run(vine, is_answered, true, deadline_us);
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
	err = run_query(vine, &query, timeout_ms);
	*json = vine->answer;
	vine->answer = NULL;
	return handle_finish(vine, err);
}
