/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The descriptor of vine_fd(): an epoll instance over the current socket, a timer for the next
 * attempt to connect, and an eventfd that is set while the library itself holds work.
 */
#ifndef CLIENT_WATCH_H
#define CLIENT_WATCH_H

#include "base/base.h"

struct handle_watch {
	int epoll_fd, event_fd, timer_fd; /* -1 until vine_fd() is first called */

	/* What the three are set to, which saves system calls that would change nothing. */
	u32 socket_events;
	bool signalled;
	u64 timer_us;
};

#define WATCH_NONE ((struct handle_watch){ .epoll_fd = -1, .event_fd = -1, .timer_fd = -1 })

/* Returns false with errno set. The caller must then call watch_close(). */
bool watch_open(struct handle_watch *watch);
void watch_close(struct handle_watch *watch);

/* Watches the socket for input, and for room to write if asked. Returns false if epoll fails. */
bool watch_socket(struct handle_watch *watch, int fd, bool writing);

/* Call this before closing the socket: epoll would keep it while a child process holds a copy. */
void watch_forget_socket(struct handle_watch *watch, int fd);

/* Makes the descriptor readable at that time, or for 0 cancels the timer. */
void watch_set_timer(struct handle_watch *watch, u64 at_us);

/* Keeps the descriptor readable while `wanted` is true. */
void watch_set_signal(struct handle_watch *watch, bool wanted);

#endif
