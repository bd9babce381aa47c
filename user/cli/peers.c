// SPDX-License-Identifier: BSD-2-Clause
/* vine peers: the node's links. */
#include "cli/report.h"

static void render(const json_t *peers)
{
	static const struct column columns[] = {
		{ "NAME", "name", report_text },      { "ADDRESS", "address", report_text },
		{ "KIND", "kind", report_text },      { "AGE", "age_s", report_duration },
		{ "RTT(ms)", "rtt_ms", report_text }, { "MBIT/S", "bandwidth_mbit", report_text },
		{ "SITE", "site", report_text },
	};
	bool has_sites = report_any_has(peers, "site");

	report_table(peers, columns, ARRAY_SIZE(columns) - !has_sites, "peers");
}

static int run(struct cli *cli)
{
	return report_run(cli, 0, render);
}

const struct command command_peers = {
	.name = "peers",
	.summary = "list the node's links",
	.help = "Usage: vine peers [--json] [--run-dir DIR]\n"
		"List the node's links, with the kind, age, round trip and site of each.\n"
		"\n"
		"Example:\n"
		"  vine peers --json | jq -r '.[].name'\n",
	.options = report_options,
	.run = run,
};
