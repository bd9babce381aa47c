// SPDX-License-Identifier: BSD-2-Clause
/* vine doctor: checks the host for the running daemon, or for one that is yet to start. */
#include "cli/doctor.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

#include "base/parse.h"
#include "base/utf8.h"
#include "cli/cli.h"

void doctor_say(struct doctor *doctor, enum verdict verdict, const char *subject, const char *fmt,
		...)
{
	static const char *const words[] = { "ok", "warn", "FAIL" };
	char text[1024];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	printf("%-6s%-14s%s\n", words[verdict], subject, utf8_make_plain(text));
	doctor->failed |= verdict == VERDICT_FAIL;
}

static const char *string_of(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

static void take_setup(struct config *config, const json_t *setup)
{
	parse_addr(string_of(setup, "listen"), VINE_PORT, &config->listen);
	config->pin_dir = xstrdup(string_of(setup, "pin_dir"));
	config->leaf = json_is_true(json_object_get(setup, "leaf"));
	if (!strcmp(string_of(setup, "wanted_datapath"), "user"))
		config->datapath = DATAPATH_USER;
	if (!strcmp(string_of(setup, "wanted_datapath"), "tc"))
		config->datapath = DATAPATH_TC;
}

/* The daemon may be in other namespaces than we are, so it tells us what it sees. */
static void examine_datapath(struct doctor *doctor, const json_t *setup)
{
	json_t *each;
	size_t i;

	doctor_check_loaded(doctor, json_is_true(json_object_get(setup, "loaded")),
			    json_is_true(json_object_get(setup, "pinned")));
	json_array_foreach(json_object_get(setup, "served"), i, each) {
		struct datapath_interface interface = {
			string_of(each, "name"),	 string_of(each, "datapath"),
			string_of(each, "reason"),	 string_of(each, "driver"),
			(u32)report_number(each, "mtu"),
		};

		doctor_check_interface(doctor, &interface);
	}
	if (!i)
		doctor_say(doctor, VERDICT_WARN, "driver",
			   "no interface carries traffic for %s, so only this host can reach it",
			   string_of(setup, "listen"));
}

static void examine_reach(struct doctor *doctor, const json_t *unreachable)
{
	json_t *node;
	size_t i;

	json_array_foreach(unreachable, i, node)
		doctor_say(doctor, VERDICT_WARN, "unreachable",
			   "%s at %s cannot be reached directly; other nodes relay its traffic",
			   string_of(node, "name"), string_of(node, "address"));
	if (i)
		doctor_say(
			doctor, VERDICT_WARN, "unreachable",
			"unless that is meant, check the routes and that firewalls pass UDP both "
			"ways; give a node behind NAT --advertise or --leaf");
}

static void examine_daemon(struct doctor *doctor, const json_t *setup)
{
	json_t *node;
	size_t i;

	take_setup(&doctor->config, setup);
	doctor_say(doctor, VERDICT_OK, "daemon", "%s listens on %s, datapath %s",
		   string_of(setup, "name"), string_of(setup, "listen"),
		   string_of(setup, "datapath"));
	/* Release 0.1.0 does not tell. */
	if (json_object_get(setup, "served"))
		examine_datapath(doctor, setup);
	else
		doctor_check_host(doctor);
	json_array_foreach(json_object_get(setup, "join"), i, node) {
		const char *fault = string_of(node, "fault");

		doctor_say(doctor, *fault ? VERDICT_FAIL : VERDICT_OK, "join", "%s, port %.0f: %s",
			   string_of(node, "host"), report_number(node, "port"),
			   *fault ? fault : "answers");
	}
	if (!i)
		doctor_say(doctor, VERDICT_OK, "join", "none: this is a first node");
	json_array_foreach(json_object_get(setup, "incompatible"), i, node)
		doctor_say(doctor, VERDICT_FAIL, "protocol", "%s at %s %s", string_of(node, "name"),
			   string_of(node, "address"), string_of(node, "advice"));
	examine_reach(doctor, json_object_get(setup, "unreachable"));
}

/* The flags are the daemon's, behind one word that getopt takes for the program's name. */
static void examine_settings(struct doctor *doctor, struct cli *cli)
{
	enum config_result result;

	fflush(stdout);
	result = config_load(&doctor->config, cli->argc + 1, cli->argv - 1);
	if (result == CONFIG_ANSWERED)
		return;
	if (result != CONFIG_OK)
		doctor_say(doctor, VERDICT_FAIL, "settings",
			   "vined would not start; mend the above, or give its flags after --");
	doctor_check_host(doctor);
	if (result != CONFIG_OK)
		return;
	doctor_check_ports(doctor);
	doctor_greet_join_nodes(doctor);
}

static int run(struct cli *cli)
{
	struct doctor doctor = { 0 };
	json_t *setup = NULL;
	int err;

	cli_option(cli);
	cli->vine = cli->argc ? NULL : vine_new();
	err = cli->vine ? vine_connect(cli->vine, cli->run_dir, CLI_PATIENCE_MS) : -ENOENT;
	if (err == -ENOENT || err == -ECONNREFUSED) {
		if (cli->vine)
			doctor_say(&doctor, VERDICT_WARN, "daemon", "%s", vine_error(cli->vine));
		examine_settings(&doctor, cli);
	} else if (err || !(setup = report_query(cli, "setup", NULL))) {
		doctor_say(&doctor, VERDICT_FAIL, "daemon", "%s", vine_error(cli->vine));
	} else {
		examine_daemon(&doctor, setup);
	}
	json_decref(setup);
	config_free(&doctor.config);
	return cli_close_stdout() ?: doctor.failed;
}

static const struct option options[] = { CLI_COMMON_OPTIONS };

const struct command command_doctor = {
	.name = "doctor",
	.summary = "check this host and its join nodes, and say what to do",
	.help = "Usage: vine doctor [--run-dir DIR] [-- VINED-FLAG...]\n"
		"Check the kernel, capabilities, bpffs, drivers, MTUs, join nodes and peers' versions.\n"
		"Name the nodes that the daemon reaches only through others.\n"
		"It goes by the running daemon, or else by the configuration file and flags for vined.\n"
		"Exit status 1 means that a check failed. A warning costs speed, or hides a check.\n"
		"\n"
		"Examples:\n"
		"  sudo vine doctor\n"
		"  sudo vine doctor -- --key-file cluster.key --join 192.0.2.1\n",
	.options = options,
	.run = run,
};
