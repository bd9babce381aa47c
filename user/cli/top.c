// SPDX-License-Identifier: BSD-2-Clause
/* vine top: the rates of the node's topics, from how its routes' counters grow. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/parse.h"
#include "base/topic.h"
#include "cli/report.h"

#define CLEAR_SCREEN "\033[H\033[2J"

static const struct rate {
	const char *counter, *key;
} rates[] = {
	{ "published", "published_per_s" },
	{ "delivered", "delivered_per_s" },
	{ "received", "received_per_s" },
	{ "forwarded", "forwarded_per_s" },
};

static const struct column columns[] = {
	{ "PUBLISHED/s", "published_per_s", report_text },
	{ "DELIVERED/s", "delivered_per_s", report_text },
	{ "DATAGRAMS/s", "received_per_s", report_text },
	{ "COPIES/s", "forwarded_per_s", report_text },
	{ "ID", "id", report_text },
	{ "TOPIC", "topic", report_text },
};

struct top_sample {
	json_t *routes; /* by id and stream */
	u64 at_us;
};

static bool take_sample(struct cli *cli, struct top_sample *sample)
{
	json_t *routes = report_query(cli, "routes", NULL), *route;
	size_t i;

	*sample = (struct top_sample){ routes ? json_object() : NULL, clock_now_us() };
	json_array_foreach(routes, i, route) {
		const char *topic = report_string(route, "topic");
		char key[40];

		if (topic_is_internal(topic))
			continue;
		snprintf(key, sizeof(key), "%s%s", report_string(route, "id"),
			 report_string(route, "stream"));
		json_object_set(sample->routes, key, route);
	}
	json_decref(routes);
	return sample->routes;
}

/*
 * Adds a route's rates to the row of its topic. If a counter has fallen, the route was removed and
 * made again, so it counts from 0.
 */
static void add_route(json_t *topics, const json_t *route, const json_t *before, double seconds)
{
	const char *id = report_string(route, "id");
	json_t *row = json_object_get(topics, id);

	if (!row) {
		row = json_pack("{ss sO}", "id", id, "topic", json_object_get(route, "topic"));
		json_object_set_new(topics, id, row);
	}
	for (const struct rate *rate = rates; rate < rates + ARRAY_SIZE(rates); rate++) {
		double now = report_number(route, rate->counter);
		double then = report_number(before, rate->counter);
		double sum =
			report_number(row, rate->key) + (now - (now < then ? 0 : then)) / seconds;

		json_object_set_new(row, rate->key, json_real(sum < 100 ? sum : round(sum)));
	}
}

static double activity(const json_t *row)
{
	double sum = 0;

	for (size_t i = 0; i < ARRAY_SIZE(rates); i++)
		sum += report_number(row, rates[i].key);
	return sum;
}

static int busiest_first(const void *left, const void *right)
{
	const json_t *a = *(json_t *const *)left, *b = *(json_t *const *)right;
	double order = activity(b) - activity(a);

	return order != 0 ? (order > 0) - (order < 0)
			  : strcmp(report_string(a, "id"), report_string(b, "id"));
}

static json_t *rows_between(const struct top_sample *before, const struct top_sample *now,
			    size_t most)
{
	json_t *topics = json_object(), *rows = json_array(), *item, **sorted;
	const char *key;
	size_t n = 0;

	json_object_foreach(now->routes, key, item)
		add_route(topics, item, json_object_get(before->routes, key),
			  (double)(now->at_us - before->at_us) / SEC);
	sorted = xcalloc(json_object_size(topics) + 1, sizeof(json_t *));
	json_object_foreach(topics, key, item)
		sorted[n++] = item;
	qsort(sorted, n, sizeof(json_t *), busiest_first);
	for (size_t i = 0; i < MIN(n, most); i++)
		json_array_append(rows, sorted[i]);
	free(sorted);
	json_decref(topics);
	return rows;
}

static void show(const struct top_sample *before, const struct top_sample *now, bool json)
{
	struct winsize screen = { 0 };
	bool on_screen = !json && !ioctl(STDOUT_FILENO, TIOCGWINSZ, &screen) && screen.ws_row > 2;
	json_t *rows = rows_between(before, now, on_screen ? screen.ws_row - 2U : SIZE_MAX);

	if (on_screen && fputs(CLEAR_SCREEN, stdout) >= 0)
		fflush(stdout);
	if (json)
		report_print_json(rows);
	else
		report_table(rows, columns, ARRAY_SIZE(columns), "routes");
	json_decref(rows);
}

static int watch(struct cli *cli, u64 interval_us, u64 count)
{
	struct timespec interval = { (time_t)(interval_us / SEC),
				     (long)(interval_us % SEC * 1000) };
	struct top_sample before, now;
	bool ok = take_sample(cli, &before);

	for (; ok && count && !fflush(stdout); count--) {
		nanosleep(&interval, NULL);
		ok = take_sample(cli, &now);
		if (ok)
			show(&before, &now, cli->json);
		json_decref(before.routes);
		before = now;
	}
	json_decref(before.routes);
	return ok ? cli_close_stdout() : CLI_FAILED;
}

static int run(struct cli *cli)
{
	u64 interval_us = SEC, count = UINT64_MAX;

	for (int option; (option = cli_option(cli));) {
		if (option == 'i' && cli_duration(cli, "--interval", &interval_us))
			return CLI_USAGE;
		if (option == 'n' && !parse_uint(optarg, 1, UINT64_MAX, &count))
			return cli_usage(cli, "--count \"%.64s\": expected a number from 1",
					 optarg);
	}
	if (cli_at_most(cli, 0))
		return CLI_USAGE;
	return cli_connect(cli, CLI_PATIENCE_MS) ?: watch(cli, interval_us, count);
}

static const struct option options[] = {
	{ "interval", required_argument, NULL, 'i' },
	{ "count", required_argument, NULL, 'n' },
	CLI_OPTION_JSON,
	CLI_COMMON_OPTIONS,
};

const struct command command_top = {
	.name = "top",
	.summary = "show live rates by topic",
	.help = "Usage: vine top [OPTION]...\n"
		"Show each topic's events published and delivered here, the datagrams that came or\n"
		"were published, and the copies relayed for other nodes, a second. The busiest is first.\n"
		"A node that only relays a topic knows its id, and not its name.\n"
		"\n"
		"  --interval DUR  between two looks (1s)\n"
		"  --count N       stop after so many\n"
		"  --json          a line for each, in place of the table\n"
		"  --run-dir DIR   where the daemon's socket is\n"
		"\n"
		"Example:\n"
		"  vine top --interval 500ms --count 10\n",
	.options = options,
	.run = run,
};
