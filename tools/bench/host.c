// SPDX-License-Identifier: BSD-2-Clause
#include "bench/host.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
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

pid_t host_fork(void)
{
	pid_t parent = getpid(), child = fork();

	if (child < 0)
		die("cannot fork: %s", strerror(errno));
	if (!child && (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent))
		_exit(EXIT_FAILURE);
	return child;
}

void *host_share(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		die("cannot map %zu bytes: %s", size, strerror(errno));
	return memory;
}
