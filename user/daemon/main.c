// SPDX-License-Identifier: BSD-2-Clause
/* vined: starts a node, turns its loop and obeys signals. */
#include <event2/event.h>
#include <malloc.h>
#include <signal.h>
#include <sodium.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/timers.h"
#include "daemon/alarm.h"
#include "daemon/daemon.h"
#include "daemon/notify.h"
#include "daemon/privileges.h"
#include "daemon/reload.h"
#include "delivery/delivery.h"
#include "server/nats/token.h"

#define EXIT_USAGE 2

/* How long a stopping daemon goes on sending and repairing what was published here. */
#define DRAIN_US (3 * SEC)
#define MAX_DRAIN_US (60 * SEC) /* while jobs are still leaving, as no other node has them */
#define WARNING_US SEC		/* then this long, to tell filters and groups of their losses */

/* How much freed memory malloc keeps, so that a busy daemon does not refault the same pages. */
#define HEAP_SLACK_BYTES (8 * MIB)

static const int handled_signals[] = { SIGTERM, SIGINT, SIGUSR2, SIGHUP };

struct process {
	struct daemon daemon;
	struct event_base *base;
	struct alarm alarm;
	struct event *signals[ARRAY_SIZE(handled_signals)];
	u64 stop_us; /* when draining ends, or NEVER */
	u64 latest_stop_us;
	u64 job_left_us;
	bool gave_up;
	bool keep_datapath;
};

static void on_signal(evutil_socket_t signal, short what, void *ctx)
{
	struct process *p = ctx;

	(void)what;
	if (signal == SIGHUP) {
		reload(&p->daemon);
		return;
	}
	/* A second signal ends the draining at once. */
	p->stop_us = p->stop_us == NEVER ? clock_now_us() + DRAIN_US : 0;
	p->latest_stop_us = p->stop_us ? clock_now_us() + MAX_DRAIN_US : 0;
	p->keep_datapath = signal == SIGUSR2;
	notify("STOPPING=1");
	daemon_close_clients(&p->daemon);
	delivery_drain(p->daemon.delivery, clock_boot_us());
}

static bool open_loop(struct process *p)
{
	struct event_config *settings = event_config_new();

	if (!settings)
		return false;
	event_config_set_flag(settings, EVENT_BASE_FLAG_NO_CACHE_TIME | EVENT_BASE_FLAG_NOLOCK);
	p->base = event_base_new_with_config(settings);
	event_config_free(settings);
	if (!p->base || !alarm_open(&p->alarm, p->base))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(p->signals); i++) {
		p->signals[i] = evsignal_new(p->base, handled_signals[i], on_signal, p);
		if (!p->signals[i] || event_add(p->signals[i], NULL))
			return false;
	}
	return true;
}

static void close_loop(struct process *p)
{
	for (size_t i = 0; i < ARRAY_SIZE(p->signals) && p->signals[i]; i++)
		event_free(p->signals[i]);
	alarm_close(&p->alarm);
	if (p->base)
		event_base_free(p->base);
}

static bool has_stopped(struct process *p)
{
	struct delivery *d = p->daemon.delivery;
	u64 now_us = clock_now_us();

	if (p->stop_us == NEVER)
		return false;
	if (!p->gave_up && delivery_drain(d, clock_boot_us()))
		return true;
	if (!p->gave_up && p->job_left_us != delivery_job_left_us(d)) {
		p->job_left_us = delivery_job_left_us(d);
		p->stop_us = MIN(now_us + DRAIN_US, p->latest_stop_us);
	}
	if (now_us < p->stop_us)
		return false;
	p->gave_up = true;
	if (!delivery_give_up(d) && now_us < p->stop_us + WARNING_US)
		return false;
	log_warn("stopping with events that are not yet acknowledged by every subscriber");
	return true;
}

static u64 stop_due_us(const struct process *p)
{
	return clock_now_us() < p->stop_us ? p->stop_us : clock_now_us() + MSEC;
}

static int serve(struct process *p)
{
	struct daemon *daemon = &p->daemon;

	if (privileges_drop(daemon->dp, daemon->config->key_file))
		return EXIT_FAILURE;
	log_info("%s is listening on %s, datapath %s", daemon->self.name,
		 addr_format(datapath_address(daemon->dp)).s, datapath_name(daemon->dp));
	keyring_warn_if_insecure(&daemon->keyring, daemon->config->key_file);
	notify("READY=1");
	for (;;) {
		u64 due_us = daemon_turn(daemon);

		if (daemon->name_taken)
			return EXIT_FAILURE;
		if (has_stopped(p))
			return EXIT_SUCCESS;
		alarm_wait_until(&p->alarm, earlier(due_us, stop_due_us(p)));
	}
}

static int run(struct process *p, const struct config *config)
{
	int status = EXIT_FAILURE;
	struct nats_token token;
	struct keyring keyring;

	if (config->reload)
		return reload_request(config->run_dir) ? EXIT_SUCCESS : EXIT_FAILURE;
	if (!keyring_load(&keyring, config->key_file))
		return EXIT_FAILURE;
	if (config->check)
		return nats_token_load(&token, config->nats_token_file) ? EXIT_SUCCESS
									: EXIT_FAILURE;
	signal(SIGPIPE, SIG_IGN);
	if (!open_loop(p)) {
		log_error("cannot make an event loop");
	} else if (!daemon_open(&p->daemon, config, &keyring, p->base)) {
		sodium_memzero(&keyring, sizeof(keyring));
		status = serve(p);
		daemon_close(&p->daemon, p->keep_datapath);
	}
	close_loop(p);
	return status;
}

int main(int argc, char **argv)
{
	struct process process = { .stop_us = NEVER };
	struct config config;
	int status;

	if (sodium_init() < 0) {
		log_error("cannot start libsodium");
		return EXIT_FAILURE;
	}
	mallopt(M_MMAP_THRESHOLD, HEAP_SLACK_BYTES / 2);
	mallopt(M_TRIM_THRESHOLD, HEAP_SLACK_BYTES);
	switch (config_load(&config, argc, argv)) {
	case CONFIG_OK:
		break;
	case CONFIG_ANSWERED:
		return EXIT_SUCCESS;
	case CONFIG_BAD_FILE:
		return EXIT_FAILURE;
	case CONFIG_BAD_USAGE:
		return EXIT_USAGE;
	}
	status = run(&process, &config);
	config_free(&config);
	return status;
}
