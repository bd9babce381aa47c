// SPDX-License-Identifier: BSD-2-Clause
#include "client/connection.h"

#include <inttypes.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "client/inbox.h"
#include "client/subscriptions.h"

#define RETRY_US (100 * MSEC)

/*
 * A publisher reads after so many writes. Otherwise the daemon's ACK frames would fill the socket,
 * and leave no room for the last ACK before the daemon exits.
 */
#define WRITES_PER_READ 16

/* How much may wait for vine_next(), in a call that needs input and in one that does not. */
#define INBOX_MAX_BYTES (64 * MIB)
#define INBOX_IDLE_BYTES (256 * KIB)

static void close_socket(struct vine *vine)
{
	watch_forget_socket(&vine->watch, vine->fd);
	close(vine->fd);
	vine->fd = -1;
	vine->welcomed = false;
	buffer_consume(&vine->control, buffer_len(&vine->control));
}

int connection_open(struct vine *vine)
{
	struct frame hello = { .type = FRAME_HELLO,
			       .version = FRAME_VERSION,
			       .text = FRAME_WANTS_HEADERS,
			       .text_len = sizeof(FRAME_WANTS_HEADERS) - 1 };
	int err;

	vine->retry_us = clock_now_us() + RETRY_US;
	vine->hangup.err = 0;
	vine->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (vine->fd < 0)
		return -errno;
	if (connect(vine->fd, (struct sockaddr *)&vine->addr, sizeof(vine->addr)))
		err = errno == EAGAIN ? -EBUSY : -errno;
	else
		err = handle_queue_control(vine, &hello);
	if (!err)
		err = subscriptions_renew(vine);
	if (err)
		close_socket(vine);
	return err;
}

static void defer_loss(struct vine *vine, const char *reason)
{
	const struct handle_outbox *outbox = &vine->outbox;

	if (outbox->held != outbox->sent)
		handle_defer(&vine->loss, -ECONNRESET,
			     "%s before acknowledging %" PRIu64
			     " events, which may or may not be published; no later one is",
			     reason, outbox->sent - outbox->held);
	else if (outbox->confirmed != outbox->sent)
		handle_defer(&vine->loss, -ECONNRESET,
			     "%s before the subscribers confirmed %" PRIu64
			     " events; no later one is published",
			     reason, outbox->sent - outbox->confirmed);
}

/* If the daemon gave a reason in a GOODBYE frame, that is reported instead of `reason`. */
static void connection_drop(struct vine *vine, int err, const char *reason)
{
	bool welcomed = vine->welcomed;

	handle_defer(&vine->hangup, err, "%s", reason);
	close_socket(vine);
	inbox_drop_partial(&vine->inbox);
	if (!welcomed)
		return;
	inbox_notify_disconnected(vine, vine->hangup.message);
	subscriptions_disconnected(vine);
	defer_loss(vine, vine->hangup.message);
	outbox_disconnected(&vine->outbox);
	if (vine->query_token)
		handle_defer(&vine->query_failure, -ECONNRESET, "%s", vine->hangup.message);
	vine->query_token = 0;
}

/* Returns whether there may be more to read. */
static bool connection_read(struct vine *vine)
{
	ssize_t got = inbox_read(vine);

	if (got == -ENOMEM)
		connection_drop(vine, -ENOMEM, "out of memory");
	else if (got == -EPROTO)
		connection_drop(vine, -EPROTO, "the daemon does not speak the protocol of libvine");
	else if (got <= 0 && got != -EAGAIN)
		connection_drop(vine, -ECONNRESET, "the daemon closed the connection");
	return got > 0;
}

/* Reads the rest, at most one socket buffer: the last ACK says which events the daemon took. */
static void read_to_end(struct vine *vine)
{
	shutdown(vine->fd, SHUT_RD);
	while (vine->fd >= 0)
		connection_read(vine);
}

/* Control frames go first, but must wait for the end of an event frame that is partly written. */
static ssize_t write_some(struct vine *vine)
{
	struct handle_outbox *outbox = &vine->outbox;
	struct buffer *control = &vine->control;
	const u8 *first;
	ssize_t sent;
	size_t len;

	if (buffer_len(control) && !outbox->written) {
		sent = send(vine->fd, control->bytes + control->start, buffer_len(control),
			    MSG_NOSIGNAL);
		if (sent > 0)
			buffer_consume(control, (size_t)sent);
		return sent;
	}
	first = outbox->buffer.bytes + outbox->buffer.start;
	len = buffer_len(control) ? frame_size(first) : buffer_len(&outbox->buffer);
	sent = send(vine->fd, first + outbox->written, len - outbox->written, MSG_NOSIGNAL);
	if (sent > 0)
		outbox_advance(outbox, (size_t)sent);
	return sent;
}

void connection_write(struct vine *vine)
{
	while (handle_wants_write(vine)) {
		if (write_some(vine) < 0) {
			if (errno != EAGAIN)
				read_to_end(vine);
			return;
		}
		if (++vine->writes % WRITES_PER_READ == 0 && vine->inbox.ready < INBOX_IDLE_BYTES)
			connection_read(vine);
	}
}

u64 connection_deadline(int timeout_ms)
{
	if (timeout_ms < 0)
		return NEVER;
	return timeout_ms ? clock_now_us() + (u64)timeout_ms * MSEC : 0;
}

/* Returns the socket's poll events, or a failure. */
static int await(struct vine *vine, bool may_read, u64 deadline_us)
{
	struct pollfd wanted = {
		.fd = vine->fd,
		.events =
			(short)((may_read ? POLLIN : 0) | (handle_wants_write(vine) ? POLLOUT : 0)),
	};
	u64 until_us = vine->fd < 0 ? MIN(deadline_us, vine->retry_us) : deadline_us;
	u64 now_us = clock_now_us();
	u64 wait_us = until_us > now_us ? until_us - now_us : 0;
	struct timespec wait = { (time_t)(wait_us / SEC), (long)(wait_us % SEC * 1000) };

	if (ppoll(&wanted, 1, until_us == NEVER ? NULL : &wait, NULL) >= 0)
		return wanted.revents;
	return handle_fail(vine, -errno, "cannot wait for the daemon: %s", strerror(errno));
}

/* Does what can be done without waiting. Returns whether there may be more to read at once. */
static bool step(struct vine *vine, done_fn *done, size_t inbox_limit)
{
	if (vine->fd < 0 && vine->established && clock_now_us() >= vine->retry_us)
		connection_open(vine);
	connection_write(vine);
	return !done(vine) && vine->fd >= 0 && vine->inbox.ready < inbox_limit &&
	       connection_read(vine);
}

/* Fails only on a handle that has never been welcomed and has no attempt under way. */
static int check_connected(struct vine *vine)
{
	if (vine->established || vine->fd >= 0)
		return 0;
	if (vine->hangup.err)
		return handle_report(vine, &vine->hangup);
	return handle_fail(vine, -ENOTCONN, "not connected: call vine_connect() first");
}

int connection_run(struct vine *vine, done_fn *done, bool needs_input, u64 deadline_us)
{
	int err = check_connected(vine);

	while (!err && !done(vine)) {
		size_t limit = needs_input || !vine->welcomed ? INBOX_MAX_BYTES : INBOX_IDLE_BYTES;
		bool more = step(vine, done, limit);
		int ready;

		if (done(vine))
			break;
		err = check_connected(vine);
		if (err)
			break;
		if (vine->inbox.ready >= INBOX_MAX_BYTES)
			return handle_fail(vine, -ENOBUFS, "64 MiB of events wait for vine_next()");
		if (deadline_us != NEVER && clock_now_us() >= deadline_us)
			return handle_fail(vine, -EAGAIN, "the daemon has not answered in time");
		ready = more ? 0 : await(vine, vine->inbox.ready < limit, deadline_us);
		if (ready < 0)
			return ready;
		if (ready & (POLLHUP | POLLERR))
			read_to_end(vine);
	}
	return err;
}
