// SPDX-License-Identifier: BSD-2-Clause
/* The socket to the daemon: opening it, waiting on it, and starting over when it breaks. */
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "client/handle.h"

#define RETRY_US (100 * MSEC)

/* Unread acknowledgements would fill the socket, and leave no room for the last one. */
#define WRITES_PER_READ 16

/* How much may wait for vine_next(), in a call that needs a reply and in one that does not. */
#define INBOX_MAX_BYTES (64 * MIB)
#define INBOX_IDLE_BYTES (256 * KIB)

int connection_request(struct vine *vine, const struct frame *frame)
{
	struct buffer *requests = &vine->requests;

	if (!buffer_reserve(requests, FRAME_MAX_OVERHEAD + frame->text_len))
		return handle_out_of_memory(vine);
	requests->end += frame_encode(requests->bytes + requests->end, frame);
	return 0;
}

static void close_socket(struct vine *vine)
{
	watch_forget_socket(vine);
	close(vine->fd);
	vine->fd = -1;
	vine->welcomed = false;
	buffer_consume(&vine->requests, buffer_len(&vine->requests));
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
		err = connection_request(vine, &hello);
	if (!err)
		err = subscriptions_renew(vine);
	if (err)
		close_socket(vine);
	return err;
}

/* The daemon's own reason, if it gave one, stands before this one. */
static void connection_drop(struct vine *vine, int err, const char *reason)
{
	struct frame notice = { .type = FRAME_GOODBYE, .text = vine->hangup.message };
	struct inbox *inbox = &vine->inbox;
	bool welcomed = vine->welcomed;

	handle_defer(&vine->hangup, err, "%s", reason);
	close_socket(vine);
	inbox->buffer.end = inbox->buffer.start + inbox->whole;
	if (!welcomed)
		return;
	notice.text_len = strlen(notice.text);
	inbox_notice(vine, &notice);
	subscriptions_disconnected(vine);
	outbox_disconnected(vine, notice.text);
	if (vine->query_token)
		handle_defer(&vine->query_failure, -ECONNRESET, "%s", notice.text);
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

/* Its last words say which events the daemon took. They are at most one socket buffer. */
static void read_to_end(struct vine *vine)
{
	shutdown(vine->fd, SHUT_RD);
	while (vine->fd >= 0)
		connection_read(vine);
}

/* Events wait for the welcome, so that a daemon that turns the client away leaves none in doubt. */
bool connection_wants_write(const struct vine *vine)
{
	return buffer_len(&vine->requests) || (vine->welcomed && buffer_len(&vine->outbox.buffer));
}

static ssize_t write_some(struct vine *vine)
{
	struct handle_outbox *outbox = &vine->outbox;
	struct buffer *requests = &vine->requests;
	const u8 *first;
	ssize_t sent;
	size_t len;

	if (buffer_len(requests) && !outbox->written) {
		sent = send(vine->fd, requests->bytes + requests->start, buffer_len(requests),
			    MSG_NOSIGNAL);
		if (sent > 0)
			buffer_consume(requests, (size_t)sent);
		return sent;
	}
	first = outbox->buffer.bytes + outbox->buffer.start;
	len = buffer_len(requests) ? frame_size(first) : buffer_len(&outbox->buffer);
	sent = send(vine->fd, first + outbox->written, len - outbox->written, MSG_NOSIGNAL);
	if (sent > 0)
		outbox_advance(outbox, (size_t)sent);
	return sent;
}

void connection_write(struct vine *vine)
{
	while (connection_wants_write(vine)) {
		if (write_some(vine) < 0) {
			if (errno != EAGAIN)
				read_to_end(vine);
			return;
		}
		if (++vine->writes % WRITES_PER_READ == 0 && vine->inbox.whole < INBOX_IDLE_BYTES)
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
		.events = (short)((may_read ? POLLIN : 0) |
				  (connection_wants_write(vine) ? POLLOUT : 0)),
	};
	u64 until_us = vine->fd < 0 ? MIN(deadline_us, vine->retry_us) : deadline_us;
	u64 now_us = clock_now_us();
	u64 wait_us = until_us > now_us ? until_us - now_us : 0;
	struct timespec wait = { (time_t)(wait_us / SEC), (long)(wait_us % SEC * 1000) };

	if (ppoll(&wanted, 1, until_us == NEVER ? NULL : &wait, NULL) >= 0)
		return wanted.revents;
	return handle_fail(vine, -errno, "cannot wait for the daemon: %s", strerror(errno));
}

/* One round of what can be done without waiting. Returns whether to go round again at once. */
static bool step(struct vine *vine, done_fn *done, size_t inbox_limit)
{
	if (vine->fd < 0 && vine->established && clock_now_us() >= vine->retry_us)
		connection_open(vine);
	connection_write(vine);
	return !done(vine) && vine->fd >= 0 && vine->inbox.whole < inbox_limit &&
	       connection_read(vine);
}

int connection_run_until(struct vine *vine, done_fn *done, bool reading, u64 deadline_us)
{
	int err = handle_check_connected(vine);

	while (!err && !done(vine)) {
		size_t limit = reading || !vine->welcomed ? INBOX_MAX_BYTES : INBOX_IDLE_BYTES;
		bool more = step(vine, done, limit);
		int ready;

		if (done(vine))
			break;
		err = handle_check_connected(vine);
		if (err)
			break;
		if (vine->inbox.whole >= INBOX_MAX_BYTES)
			return handle_fail(vine, -ENOBUFS, "64 MiB of events wait for vine_next()");
		if (deadline_us != NEVER && clock_now_us() >= deadline_us)
			return handle_fail(vine, -EAGAIN, "the daemon has not answered in time");
		ready = more ? 0 : await(vine, vine->inbox.whole < limit, deadline_us);
		if (ready < 0)
			return ready;
		if (ready & (POLLHUP | POLLERR))
			read_to_end(vine);
	}
	return err;
}

int connection_run(struct vine *vine, done_fn *done, bool reading, int timeout_ms)
{
	return connection_run_until(vine, done, reading, connection_deadline(timeout_ms));
}
