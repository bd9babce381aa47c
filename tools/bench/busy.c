// SPDX-License-Identifier: BSD-2-Clause
/*
 * Measures a core's busy time as the time that a process of the lowest priority does not get there.
 *
 * The kernel's own figures will not do. Linux 7.3 has no idle times in /proc/timer_list, and those
 * of /proc/stat and cpuidle can include the softirqs that interrupt an idle core, which is where a
 * relay in the kernel does all its work.
 */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#include "base/base.h"
#include "bench/host.h"

#define CALIBRATION_READS 1000

/* Readings of the clock are this much further apart than at best only if something came between. */
#define SLACK_NS 200

struct meter {
	atomic_bool running;
	_Atomic u64 idle_ns;
};

/* A policy ranks a process only within its group, and with autogroups each session is one. */
static void give_way(void)
{
	int fd = setsid() < 0 ? -1 : open("/proc/self/autogroup", O_WRONLY | O_CLOEXEC);

	if (fd >= 0 && write(fd, "19", 2) < 0)
		die("cannot lower the priority of a session: %s", strerror(errno));
	if (sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){ 0 }))
		die("cannot use SCHED_IDLE: %s", strerror(errno));
}

static u64 clock_cost_ns(void)
{
	u64 least_ns = NEVER;

	for (int i = 0; i < CALIBRATION_READS; i++) {
		u64 before_ns = host_now_ns(), cost_ns = host_now_ns() - before_ns;

		least_ns = MIN(least_ns, cost_ns);
	}
	return least_ns;
}

static _Noreturn void soak(struct meter *meter, unsigned int core)
{
	u64 longest_ns = 2 * clock_cost_ns() + SLACK_NS, idle_ns = 0;

	host_pin(core);
	give_way();
	meter->running = true;
	for (u64 last_ns = host_now_ns(), now_ns;; last_ns = now_ns) {
		now_ns = host_now_ns();
		if (now_ns - last_ns <= longest_ns)
			idle_ns += now_ns - last_ns;
		atomic_store_explicit(&meter->idle_ns, idle_ns, memory_order_relaxed);
	}
}

u64 host_busy_ns(unsigned int core)
{
	static struct meter *meter;

	if (!meter) {
		meter = host_share(sizeof(*meter));
		if (!host_fork())
			soak(meter, core);
		for (int waited_ms = 0; !meter->running; waited_ms++) {
			if (waited_ms == 10000)
				die("cannot measure the busy time of core %u", core);
			usleep(MSEC);
		}
	}
	return host_now_ns() - meter->idle_ns;
}
