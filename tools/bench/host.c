// SPDX-License-Identifier: BSD-2-Clause
#include "bench/host.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/parse.h"

u64 host_now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (u64)now.tv_sec * SEC * 1000 + (u64)now.tv_nsec;
}

int host_option(int argc, char **argv, const struct option *options, const char *help)
{
	int c = getopt_long(argc, argv, "h", options, NULL);

	if (c == 'h')
		fputs(help, stdout);
	if (c == 'V')
		printf("%s " VINE_VERSION "\n", program_invocation_short_name);
	if (c == 'h' || c == 'V' || c == '?')
		exit(c == '?' ? 2 : EXIT_SUCCESS);
	return MAX(c, 0);
}

u64 host_number(const char *text, u64 min, u64 max)
{
	u64 value;

	if (!parse_uint(text, min, max, &value))
		die("'%s': expected a number from %ju to %ju", text, (uintmax_t)min,
		    (uintmax_t)max);
	return value;
}

void host_enter(const char *name)
{
	char path[PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "/run/netns/%s", name);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0 || setns(fd, CLONE_NEWNET))
		die("cannot enter the namespace %s: %s", name, strerror(errno));
	close(fd);
}

void host_pin(unsigned int core)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(core, &set);
	if (sched_setaffinity(0, sizeof(set), &set))
		die("cannot run on core %u: %s", core, strerror(errno));
}

/* /proc/stat has the same times, but in steps of 10 ms. */
static u64 idle_ns(unsigned int core)
{
	FILE *file = fopen("/proc/timer_list", "re");
	unsigned long current = ULONG_MAX;
	char line[256];
	u64 total = 0;

	if (!file)
		die("cannot read /proc/timer_list: %s", strerror(errno));
	while (fgets(line, sizeof(line), file)) {
		if (!strncmp(line, "cpu: ", 5))
			current = strtoul(line + 5, NULL, 10);
		else if (current == core && strstr(line, "_sleeptime"))
			total += strtoull(strchr(line, ':') + 1, NULL, 10);
	}
	fclose(file);
	if (!total)
		die("the kernel keeps no idle times; it needs CONFIG_NO_HZ_COMMON");
	return total;
}

/* The kernel adds a spell of idleness when it ends, so we end it by going there. */
u64 host_busy_ns(unsigned int core)
{
	cpu_set_t before;
	u64 busy_ns;

	sched_getaffinity(0, sizeof(before), &before);
	host_pin(core);
	busy_ns = host_now_ns() - idle_ns(core);
	sched_setaffinity(0, sizeof(before), &before);
	return busy_ns;
}
