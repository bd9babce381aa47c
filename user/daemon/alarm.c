// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/alarm.h"

#include <sys/timerfd.h>
#include <unistd.h>

#include "base/clock.h"

/* For a wait this short, turning the loop again is cheaper than sleeping. */
#define SPIN_US 5

/* The timer stays readable until it is set again, which the next wait does. */
static void on_expiry(evutil_socket_t fd, short what, void *ctx)
{
	struct alarm *alarm = ctx;

	(void)fd, (void)what;
	alarm->due_us = 0;
}

bool alarm_open(struct alarm *alarm, struct event_base *base)
{
	int fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);

	if (fd < 0)
		return false;
	alarm->event = event_new(base, fd, EV_READ | EV_PERSIST, on_expiry, alarm);
	if (!alarm->event)
		close(fd);
	return alarm->event && !event_add(alarm->event, NULL);
}

void alarm_close(struct alarm *alarm)
{
	int fd;

	if (!alarm->event)
		return;
	fd = event_get_fd(alarm->event);
	event_free(alarm->event);
	close(fd);
}

static void set(struct alarm *alarm, u64 due_us)
{
	struct itimerspec at = { .it_value = { (time_t)(due_us / SEC),
					       (long)(due_us % SEC * 1000) } };

	if (due_us + SPIN_US >= alarm->due_us && due_us <= alarm->due_us + SPIN_US)
		return;
	timerfd_settime(event_get_fd(alarm->event), TFD_TIMER_ABSTIME, &at, NULL);
	alarm->due_us = due_us;
}

void alarm_wait_until(struct alarm *alarm, u64 due_us)
{
	bool waits = due_us > clock_now_us() + SPIN_US;

	if (waits)
		set(alarm, due_us);
	event_base_loop(event_get_base(alarm->event), EVLOOP_ONCE | (waits ? 0 : EVLOOP_NONBLOCK));
}
