// SPDX-License-Identifier: BSD-2-Clause
#include "bench/events/crew.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench/events/tally.h"

#define ALARM MAX_CLIENTS /* in place of a client's index */

static const struct client_ops *client_ops;
static struct bench_client *clients[MAX_CLIENTS]; /* those of this process */
static pid_t children[MAX_CLIENTS];
static int n_children, epoll_fd;
static bool needs_alarm; /* some subscriber is served outside this thread */

static void watch(int op, int fd, int index, u32 events)
{
	struct epoll_event event = { events, { .u32 = (u32)index } };

	if (epoll_ctl(epoll_fd, op, fd, &event))
		die("cannot poll a client: %s", strerror(errno));
}

static void poll_client(int index)
{
	struct bench_client *client = clients[index];
	bool was_blocked = client->blocked;

	client_ops->poll(client);
	tally_report(client);
	if (client->blocked != was_blocked)
		watch(EPOLL_CTL_MOD, client->fd, index, client->blocked ? EPOLLOUT : EPOLLIN);
}

static void open_client(const struct scenario *scenario, int index)
{
	clients[index] = client_ops->open(scenario, index);
	if (clients[index]->fd < 0)
		needs_alarm = true;
	else
		watch(EPOLL_CTL_ADD, clients[index]->fd, index, EPOLLIN);
}

static void confirm_clients(void)
{
	for (int i = 0; client_ops->confirm && i < MAX_CLIENTS; i++) {
		if (clients[i])
			client_ops->confirm(clients[i]);
	}
}

/* Returns false if the time ran out. */
static bool serve(const struct timespec *timeout)
{
	struct epoll_event ready[MAX_CLIENTS + 1];
	int n = epoll_pwait2(epoll_fd, ready, ARRAY_SIZE(ready), timeout, NULL);

	for (int i = 0; i < n; i++)
		if (ready[i].data.u32 != ALARM)
			poll_client((int)ready[i].data.u32);
	return n;
}

static _Noreturn void be_subscriber(const struct scenario *scenario, int index, int opened_fd)
{
	epoll_fd = epoll_create1(0);
	open_client(scenario, index);
	confirm_clients();
	eventfd_write(opened_fd, 1);
	for (;;)
		serve(NULL);
}

static void on_child_end(int signal)
{
	static const char text[] = "vine-bench-events: error: a subscriber's process ended\n";
	ssize_t written = write(STDERR_FILENO, text, sizeof(text) - 1);

	(void)signal;
	(void)written;
	_exit(EXIT_FAILURE);
}

/* Returns an eventfd that counts the subscribers that are open. */
static int fork_subscribers(const struct scenario *scenario)
{
	struct sigaction action = { .sa_handler = on_child_end, .sa_flags = SA_NOCLDSTOP };
	int opened_fd = eventfd(0, EFD_SEMAPHORE);

	if (opened_fd < 0 || sigaction(SIGCHLD, &action, NULL))
		die("cannot watch the subscribers: %s", strerror(errno));
	for (int i = PUBLISHER + 1; i < scenario->n_clients; i++) {
		children[n_children] = host_fork();
		if (!children[n_children++])
			be_subscriber(scenario, i, opened_fd);
	}
	needs_alarm = true;
	return opened_fd;
}

/* The forks come first, as the threads of a library would not survive them. */
void crew_start(const struct scenario *scenario, const struct client_ops *ops, bool processes)
{
	int opened_fd;

	client_ops = ops;
	opened_fd = processes ? fork_subscribers(scenario) : -1;
	epoll_fd = epoll_create1(0);
	watch(EPOLL_CTL_ADD, tally_alarm_fd(), ALARM, EPOLLIN | EPOLLET);
	open_client(scenario, PUBLISHER);
	for (int i = PUBLISHER + 1; i < scenario->n_clients; i++) {
		if (!processes)
			open_client(scenario, i);
		else if (eventfd_read(opened_fd, &(eventfd_t){ 0 }))
			die("cannot wait for the subscribers: %s", strerror(errno));
	}
	confirm_clients();
	if (ops->meet)
		ops->meet(clients[PUBLISHER]);
}

void crew_stop(void)
{
	signal(SIGCHLD, SIG_DFL);
	for (int i = 0; i < n_children; i++)
		kill(children[i], SIGKILL);
	for (int i = 0; i < n_children; i++)
		waitpid(children[i], NULL, 0);
}

bool crew_publish(const u8 *payload)
{
	return client_ops->publish(clients[PUBLISHER], payload);
}

void crew_flush(void)
{
	poll_client(PUBLISHER);
}

bool crew_await(u64 timeout_ns, u64 received)
{
	struct timespec timeout = { (time_t)(timeout_ns / NS_PER_S),
				    (long)(timeout_ns % NS_PER_S) };
	u64 before;

	if (!needs_alarm)
		return serve(&timeout);
	before = tally_deliveries();
	return !tally_set_alarm(received) || serve(&timeout) || tally_deliveries() > before;
}
