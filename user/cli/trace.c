// SPDX-License-Identifier: BSD-2-Clause
/* vine trace: the path that an event from this node takes to each subscriber. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/topic.h"
#include "cli/report.h"

#define DEFAULT_TIMEOUT_US (3 * SEC)
#define POLL_US (20 * MSEC)

static const json_t *nodes_of(const json_t *trace)
{
	return json_object_get(trace, "nodes");
}

static char *site_of(const json_t *node)
{
	const json_t *site = json_object_get(node, "site");

	return json_is_string(site) ? report_text(site) : xstrdup("no site");
}

static void print_site(const json_t *node, const json_t *parent)
{
	char *site = site_of(node), *from = site_of(parent ?: node);

	if (strcmp(site, from) != 0)
		printf(" [%s => %s]", from, site);
	else
		printf(" [%s]", site);
	free(site);
	free(from);
}

static void print_node(const json_t *node, const json_t *parent, bool has_children, bool sites)
{
	bool is_first = json_is_null(json_object_get(node, "parent"));
	double silent = report_number(node, "silent");

	report_print_member("", node, "name");
	if (sites)
		print_site(node, parent);
	report_print_member("  ", node, "datapath");
	printf("%s%s%s%s", report_bool(node, "leaf") ? ", leaf" : "", is_first ? ", publishes" : "",
	       report_bool(node, "subscribes") ? ", subscribes" : "",
	       !is_first && has_children ? ", relays" : "");
	if (!is_first)
		printf(", %.1f ms", report_number(node, "rtt_ms"));
	if (silent > 0)
		printf(", no answer from %.0f next hop%s", silent, silent > 1 ? "s" : "");
	putchar('\n');
}

/*
 * The index of the parent's first child past `after`, or the size of the array if there is none.
 * The search only goes forward, so a faulty answer cannot make print_tree() loop.
 */
static size_t next_child(const json_t *nodes, size_t parent, size_t after)
{
	const json_t *name = json_object_get(json_array_get(nodes, parent), "name");

	while (++after < json_array_size(nodes) &&
	       !json_equal(json_object_get(json_array_get(nodes, after), "parent"), name))
		;
	return after;
}

// NOLINTNEXTLINE(misc-no-recursion): the indentation bounds the depth
static void print_tree(const json_t *nodes, size_t at, const json_t *parent, const char *indent)
{
	size_t n = json_array_size(nodes), child = next_child(nodes, at, at), next;
	const json_t *node = json_array_get(nodes, at);
	char deeper[8 * VINE_MAX_HOPS];

	print_node(node, parent, child < n, report_any_has(nodes, "site"));
	for (; child < n; child = next) {
		next = next_child(nodes, at, child);
		if (snprintf(deeper, sizeof(deeper), "%s%s", indent, next < n ? "|  " : "   ") >=
		    (int)sizeof(deeper))
			return;
		printf("%s%s ", indent, next < n ? "|-" : "`-");
		print_tree(nodes, child, node, deeper);
	}
}

/* Returns the complete trace, or else the one that got furthest. NULL if the daemon fails. */
static json_t *follow(struct cli *cli, const char *topic)
{
	u64 end_us = cli_deadline(cli->timeout_us);
	json_t *best = NULL;

	do {
		json_t *trace = report_query(cli, "trace", topic);

		if (!trace || report_bool(trace, "complete")) {
			json_decref(best);
			return trace;
		}
		if (json_array_size(nodes_of(trace)) >= json_array_size(nodes_of(best))) {
			json_decref(best);
			best = json_incref(trace);
		}
		json_decref(trace);
		usleep(POLL_US);
	} while (clock_now_us() < end_us);
	return best;
}

static int show(const json_t *trace, bool json)
{
	size_t subscribers = 0, i;
	json_t *node;

	if (json)
		report_print_json(trace);
	else if (json_array_size(nodes_of(trace)))
		print_tree(nodes_of(trace), 0, NULL, "");
	json_array_foreach(nodes_of(trace), i, node)
		subscribers += report_bool(node, "subscribes");
	if (cli_close_stdout())
		return CLI_FAILED;
	if (!json_array_size(nodes_of(trace)))
		log_error("this node has found no way into the topic; see vine doctor");
	else if (!report_bool(trace, "complete"))
		log_error("some nodes did not answer; their kernels may still forward");
	else if (!subscribers)
		log_info("no subscriber was found; those with a filter never show");
	return report_bool(trace, "complete") ? CLI_DONE : CLI_FAILED;
}

static int run(struct cli *cli)
{
	json_t *trace;
	int status;

	cli->timeout_us = DEFAULT_TIMEOUT_US;
	cli_option(cli);
	if (!cli->argc)
		return cli_usage(cli, "give a topic");
	if (cli_at_most(cli, 1) || cli_check_topic(cli, cli->argv[0], topic_check_exact))
		return CLI_USAGE;
	trace = cli_connect(cli, CLI_PATIENCE_MS) ? NULL : follow(cli, cli->argv[0]);
	status = trace ? show(trace, cli->json) : CLI_FAILED;
	json_decref(trace);
	return status;
}

static const struct option options[] = {
	CLI_OPTION_JSON,
	CLI_OPTION_TIMEOUT,
	CLI_COMMON_OPTIONS,
};

const struct command command_trace = {
	.name = "trace",
	.summary = "show the way from this node to a topic's subscribers",
	.help = "Usage: vine trace TOPIC [OPTION]...\n"
		"Show the nodes that an event from here would cross, each with its datapath and the\n"
		"round trip of its answer. No event is published. Trace a feed on its owner.\n"
		"Subscribers with a filter get their events by another way, and are not shown.\n"
		"Sites are in brackets, and [a => b] marks where the event crosses from a to b.\n"
		"\n"
		"  --timeout DUR  give up on nodes that do not answer (3s)\n"
		"  --json         one object in place of the tree\n"
		"  --run-dir DIR  where the daemon's socket is\n"
		"\n"
		"Example:\n"
		"  vine trace prices/eur/bid\n",
	.options = options,
	.run = run,
};
