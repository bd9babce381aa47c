// SPDX-License-Identifier: BSD-2-Clause
#include "session/lookup.h"

#include <event2/event.h>
#include <netdb.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "config/config.h"

/* Enough for a new list of join nodes while the cancelled lookups of the old list are ending. */
#define MAX_THREADS (2 * CONFIG_MAX_JOIN)

struct lookup {
	struct event *answered;
	lookup_fn *fn;
	void *ctx;
};

/* Owned by the thread. */
struct lookup_job {
	int fd;
	char *host;
};

static atomic_uint n_threads;

size_t lookup_addresses(const char *host, struct addr addrs[LOOKUP_MAX_ADDRESSES])
{
	struct addrinfo hints = { .ai_socktype = SOCK_DGRAM }, *list;
	size_t n = 0;

	if (getaddrinfo(host, NULL, &hints, &list))
		return 0;
	for (const struct addrinfo *ai = list; ai && n < LOOKUP_MAX_ADDRESSES; ai = ai->ai_next)
		n += addr_from_sockaddr(&addrs[n], ai->ai_addr);
	freeaddrinfo(list);
	return n;
}

static void job_free(struct lookup_job *job)
{
	close(job->fd);
	free(job->host);
	free(job);
	n_threads--;
}

static void *job_run(void *arg)
{
	struct addr addrs[LOOKUP_MAX_ADDRESSES];
	struct lookup_job *job = arg;
	size_t n = lookup_addresses(job->host, addrs);

	send(job->fd, addrs, n * sizeof(*addrs), MSG_NOSIGNAL);
	job_free(job);
	return NULL;
}

/* Takes the descriptor. The thread blocks all signals, which are the event loop's to handle. */
static bool job_start(int fd, const char *host)
{
	struct lookup_job *job = xmalloc(sizeof(*job));
	sigset_t all, before;
	pthread_t thread;
	bool started;

	*job = (struct lookup_job){ fd, xstrdup(host) };
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	started = n_threads++ < MAX_THREADS && !pthread_create(&thread, NULL, job_run, job);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (started)
		pthread_detach(thread);
	else
		job_free(job);
	return started;
}

static void on_answered(evutil_socket_t fd, short what, void *arg)
{
	struct addr addrs[LOOKUP_MAX_ADDRESSES];
	ssize_t len = recv(fd, addrs, sizeof(addrs), 0);
	struct lookup done = *(struct lookup *)arg;

	(void)what;
	lookup_cancel(arg);
	done.fn(done.ctx, addrs, (size_t)MAX(len, 0) / sizeof(*addrs));
}

struct lookup *lookup_start(struct event_base *base, const char *host, lookup_fn *fn, void *ctx)
{
	struct lookup *lookup;
	int fds[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, fds))
		return NULL;
	if (!job_start(fds[1], host)) {
		close(fds[0]);
		return NULL;
	}
	lookup = xmalloc(sizeof(*lookup));
	*lookup = (struct lookup){ event_new(base, fds[0], EV_READ, on_answered, lookup), fn, ctx };
	event_add(lookup->answered, NULL);
	return lookup;
}

void lookup_cancel(struct lookup *lookup)
{
	int fd;

	if (!lookup)
		return;
	fd = event_get_fd(lookup->answered);
	event_free(lookup->answered);
	close(fd);
	free(lookup);
}
