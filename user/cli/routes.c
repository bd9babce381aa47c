// SPDX-License-Identifier: BSD-2-Clause
/* vine routes: the forwarding table, as the datapath holds it. */
#include "cli/report.h"

static void render(const json_t *routes)
{
	static const struct column columns[] = {
		{ "ID", "id", report_text },
		{ "TOPIC", "topic", report_text },
		{ "STREAM", "stream", report_text },
		{ "LOCAL", "local", report_text },
		{ "ROLES", "roles", report_text },
		{ "RECEIVED", "received", report_text },
		{ "FORWARDED", "forwarded", report_text },
		{ "NEXT HOPS", "next_hops", report_text },
	};

	report_table(routes, columns, ARRAY_SIZE(columns), "routes");
}

static int run(struct cli *cli)
{
	return report_run(cli, 1, render);
}

const struct command command_routes = {
	.name = "routes",
	.summary = "list the routes in the datapath, with their counters",
	.help = "Usage: vine routes [TOPIC] [--json] [--run-dir DIR]\n"
		"List the routes as read from the datapath, for all topics or for one.\n"
		"A node that only relays a topic does not know its name, and shows \"-\".\n"
		"\n"
		"Example:\n"
		"  vine routes prices/eur/bid\n",
	.options = report_options,
	.run = run,
};
