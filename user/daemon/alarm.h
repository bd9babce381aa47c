/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Wakes the event loop at a time, to the microsecond, as pacing needs. libevent's precise timers
 * would cost a system call in each turn, and this costs one only when the time changes.
 */
#ifndef DAEMON_ALARM_H
#define DAEMON_ALARM_H

#include <event2/event.h>

#include "base/base.h"

struct alarm {
	struct event *event; /* NULL unless it is open */
	u64 due_us;	     /* 0 unless it is set */
};

bool alarm_open(struct alarm *alarm, struct event_base *base);
void alarm_close(struct alarm *alarm);

/* Runs the loop once, waiting for an event until that time at most. */
void alarm_wait_until(struct alarm *alarm, u64 due_us);

#endif
