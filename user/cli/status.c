// SPDX-License-Identifier: BSD-2-Clause
/* vine status: the node at a glance. */
#include <stdlib.h>
#include <string.h>

#include "base/utf8.h"
#include "cli/report.h"

/* The counters of an object that are not zero. */
static char *counters(const json_t *object)
{
	char *text = NULL, *plain;
	const char *name;
	json_t *count;
	size_t len;
	FILE *out = open_memstream(&text, &len);

	if (!out)
		return xstrdup("?");
	json_object_foreach((json_t *)object, name, count) {
		if (json_number_value(count) > 0)
			fprintf(out, "%s%.0f %s", ftell(out) ? ", " : "", json_number_value(count),
				name);
	}
	fclose(out);
	plain = utf8_make_plain(xstrdup(len ? text : "0"));
	free(text);
	return plain;
}

static const struct column lines[] = {
	{ "name", "name", report_text },
	{ "site", "site", report_text },
	{ "id", "id", report_text },
	{ "version", "version", report_text },
	{ "protocol", "protocol", report_text },
	{ "address", "address", report_text },
	{ "datapath", "datapath", report_text },
	{ "leaf", "leaf", report_text },
	{ "joined", "joined", report_text },
	{ "uptime", "uptime_s", report_duration },
	{ "peers", "peers", report_text },
	{ "routes", "routes", report_text },
	{ "subscriptions", "subscriptions", report_text },
	{ "clients", "clients", report_text },
	{ "NATS clients", "nats_connections", report_text },
	{ "published", "published", report_text },
	{ "delivered", "delivered", report_text },
	{ "repaired", "repaired", report_text },
	{ "lost", "lost", report_text },
	{ "gaps", "gaps", report_text },
	{ "history bytes", "history_bytes", report_text },
	{ "forwarded", "forwarded", counters },
	{ "xdp", "xdp", counters },
	{ "handed up", "handed_up", counters },
	{ "keyed", "keyed", counters },
	{ "parcels", "parcels", counters },
	{ "dropped", "dropped", counters },
};

static void render_incompatible(const json_t *peer)
{
	printf("%-15s", "incompatible");
	report_print_member("", peer, "name");
	report_print_member(" at ", peer, "address");
	report_print_member(" ", peer, "advice");
	putchar('\n');
}

static void render_unreachable(const json_t *nodes)
{
	if (!json_array_size(nodes))
		return;
	printf("%-15s", "unreachable");
	for (size_t i = 0; i < json_array_size(nodes); i++)
		report_print_member(i ? ", " : "", json_array_get(nodes, i), "name");
	puts(" (relayed by other nodes; see vine doctor)");
}

static void render_interface(const json_t *interface)
{
	printf("%-15s", "interface");
	report_print_member("", interface, "name");
	report_print_member(": ", interface, "datapath");
	if (*report_string(interface, "reason"))
		report_print_member("; ", interface, "reason");
	putchar('\n');
}

static void render(const json_t *status)
{
	const json_t *interfaces = json_object_get(status, "interfaces");
	const json_t *incompatible = json_object_get(status, "incompatible");

	for (size_t i = 0; i < ARRAY_SIZE(lines); i++) {
		const json_t *value = json_object_get(status, lines[i].key);
		char *text;

		if (!strcmp(lines[i].key, "site") && !json_is_string(value))
			continue;
		text = lines[i].text(value);
		printf("%-15s%s\n", lines[i].title, text);
		free(text);
	}
	for (size_t i = 0; i < json_array_size(interfaces); i++)
		render_interface(json_array_get(interfaces, i));
	for (size_t i = 0; i < json_array_size(incompatible); i++)
		render_incompatible(json_array_get(incompatible, i));
	render_unreachable(json_object_get(status, "unreachable"));
}

static int run(struct cli *cli)
{
	return report_run(cli, 0, render);
}

const struct command command_status = {
	.name = "status",
	.summary = "show the node at a glance (the default)",
	.help = "Usage: vine status [--json] [--run-dir DIR]\n"
		"Show the node's name, datapath and counters.\n"
		"\n"
		"Example:\n"
		"  vine status --json | jq .forwarded.kernel\n",
	.options = report_options,
	.run = run,
};
