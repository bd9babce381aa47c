// SPDX-License-Identifier: BSD-2-Clause
#include "client/watch.h"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

static int control(const struct handle_watch *watch, int op, int fd, u32 events)
{
	return epoll_ctl(watch->epoll_fd, op, fd, &(struct epoll_event){ .events = events });
}

bool watch_socket(struct handle_watch *watch, int fd, bool writing)
{
	u32 events = EPOLLIN | (writing ? EPOLLOUT : 0);

	if (events == watch->socket_events)
		return true;
	if (control(watch, watch->socket_events ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd, events))
		return false;
	watch->socket_events = events;
	return true;
}

void watch_set_timer(struct handle_watch *watch, u64 at_us)
{
	struct itimerspec at = { .it_value = { (time_t)(at_us / SEC),
					       (long)(at_us % SEC * 1000) } };

	if (at_us != watch->timer_us &&
	    !timerfd_settime(watch->timer_fd, TFD_TIMER_ABSTIME, &at, NULL))
		watch->timer_us = at_us;
}

void watch_set_signal(struct handle_watch *watch, bool wanted)
{
	eventfd_t count;

	if (wanted == watch->signalled)
		return;
	if (wanted ? !eventfd_write(watch->event_fd, 1) : !eventfd_read(watch->event_fd, &count))
		watch->signalled = wanted;
}

void watch_forget_socket(struct handle_watch *watch, int fd)
{
	if (watch->socket_events)
		control(watch, EPOLL_CTL_DEL, fd, 0);
	watch->socket_events = 0;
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

bool watch_open(struct handle_watch *watch)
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
