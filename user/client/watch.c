// SPDX-License-Identifier: BSD-2-Clause
/*
 * The descriptor of vine_fd(): an epoll instance over the current socket, a timer for the next
 * attempt to connect, and an eventfd that is set while the library itself holds work.
 */
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "client/handle.h"

static int control(const struct handle_watch *watch, int op, int fd, u32 events)
{
	return epoll_ctl(watch->epoll_fd, op, fd, &(struct epoll_event){ .events = events });
}

/* Returns false if the socket is left unwatched. */
static bool update_socket(struct vine *vine)
{
	struct handle_watch *watch = &vine->watch;
	u32 events = EPOLLIN | (connection_wants_write(vine) ? EPOLLOUT : 0);

	if (vine->fd < 0 || events == watch->socket_events)
		return true;
	if (control(watch, watch->socket_events ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, vine->fd, events))
		return false;
	watch->socket_events = events;
	return true;
}

static void update_timer(struct handle_watch *watch, u64 at_us)
{
	struct itimerspec at = { .it_value = { (time_t)(at_us / SEC),
					       (long)(at_us % SEC * 1000) } };

	if (at_us != watch->timer_us &&
	    !timerfd_settime(watch->timer_fd, TFD_TIMER_ABSTIME, &at, NULL))
		watch->timer_us = at_us;
}

static void update_signal(struct handle_watch *watch, bool wanted)
{
	eventfd_t count;

	if (wanted == watch->signalled)
		return;
	if (wanted ? !eventfd_write(watch->event_fd, 1) : !eventfd_read(watch->event_fd, &count))
		watch->signalled = wanted;
}

int watch_update(struct vine *vine, int result)
{
	struct handle_watch *watch = &vine->watch;
	bool watched;

	if (watch->epoll_fd < 0)
		return result;
	watched = update_socket(vine);
	update_timer(watch, vine->fd < 0 && vine->established ? vine->retry_us : 0);
	update_signal(watch, !watched || inbox_has_next(vine) || vine->outbox.head.count);
	return result;
}

/* Closing is not enough, as a child process may hold the socket too. */
void watch_forget_socket(struct vine *vine)
{
	if (vine->watch.socket_events)
		control(&vine->watch, EPOLL_CTL_DEL, vine->fd, 0);
	vine->watch.socket_events = 0;
}

void watch_close(struct handle_watch *watch)
{
	const int fds[] = { watch->epoll_fd, watch->event_fd, watch->timer_fd };

	for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
		if (fds[i] >= 0)
			close(fds[i]);
	}
	*watch = WATCH_NONE;
}

static bool watch_open(struct handle_watch *watch)
{
	watch->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	if (watch->epoll_fd < 0)
		return false;
	watch->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (watch->event_fd < 0 || control(watch, EPOLL_CTL_ADD, watch->event_fd, EPOLLIN))
		return false;
	watch->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
	return watch->timer_fd >= 0 && !control(watch, EPOLL_CTL_ADD, watch->timer_fd, EPOLLIN);
}

int vine_fd(struct vine *vine)
{
	if (vine->watch.epoll_fd < 0 && !watch_open(&vine->watch)) {
		int err = -errno;

		watch_close(&vine->watch);
		return handle_fail(vine, err, "cannot make a descriptor: %s", strerror(-err));
	}
	return watch_update(vine, vine->watch.epoll_fd);
}
