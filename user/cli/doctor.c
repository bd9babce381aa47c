// SPDX-License-Identifier: BSD-2-Clause
/* vine doctor: checks the host for the running daemon, or for one that is yet to start. */
#include <errno.h>
#include <string.h>

#include "base/parse.h"
#include "cli/doctor_host.h"
#include "cli/doctor_join.h"
#include "cli/report.h"

static void take_setup(struct config *config, const json_t *setup)
{
	parse_addr(report_string(setup, "listen"), VINE_PORT, &config->listen);
	config->pin_dir = xstrdup(report_string(setup, "pin_dir"));
	config->leaf = report_bool(setup, "leaf");
	if (!strcmp(report_string(setup, "wanted_datapath"), "user"))
		config->datapath = DATAPATH_USER;
	if (!strcmp(report_string(setup, "wanted_datapath"), "tc"))
		config->datapath = DATAPATH_TC;
}

/* Goes by the daemon's own report, because it may be in other namespaces than this process. */
static void examine_datapath(struct doctor *doctor, const json_t *setup)
{
	json_t *each;
	size_t i;

	doctor_check_loaded(doctor, report_bool(setup, "loaded"), report_bool(setup, "pinned"));
	json_array_foreach(json_object_get(setup, "served"), i, each) {
		struct datapath_interface interface = {
			report_string(each, "name"),	 report_string(each, "datapath"),
			report_string(each, "reason"),	 report_string(each, "driver"),
			(u32)report_number(each, "mtu"),
		};

		doctor_check_interface(doctor, &interface);
	}
	if (!i)
		doctor_say(doctor, VERDICT_WARN, "driver",
			   "no interface carries traffic for %s, so only this host can reach it",
			   report_string(setup, "listen"));
}

static void examine_reach(struct doctor *doctor, const json_t *unreachable)
{
	json_t *node;
	size_t i;

	json_array_foreach(unreachable, i, node)
		doctor_say(doctor, VERDICT_WARN, "unreachable",
			   "%s at %s cannot be reached directly; other nodes relay its traffic",
			   report_string(node, "name"), report_string(node, "address"));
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
		   report_string(setup, "name"), report_string(setup, "listen"),
		   report_string(setup, "datapath"));
	/* A daemon of release 0.1.0 does not report the interfaces that it serves. */
	if (json_object_get(setup, "served"))
		examine_datapath(doctor, setup);
	else
		doctor_check_host(doctor);
	json_array_foreach(json_object_get(setup, "join"), i, node) {
		const char *fault = report_string(node, "fault");

		doctor_say(doctor, *fault ? VERDICT_FAIL : VERDICT_OK, "join", "%s, port %.0f: %s",
			   report_string(node, "host"), report_number(node, "port"),
			   *fault ? fault : "answers");
	}
	if (!i)
		doctor_say(doctor, VERDICT_OK, "join", "none: this is a first node");
	json_array_foreach(json_object_get(setup, "incompatible"), i, node)
		doctor_say(doctor, VERDICT_FAIL, "protocol", "%s at %s %s",
			   report_string(node, "name"), report_string(node, "address"),
			   report_string(node, "advice"));
	examine_reach(doctor, json_object_get(setup, "unreachable"));
}

/*
 * The operands are flags for vined. config_load() skips argv[0] as a program's name, so it is given
 * one more argument in front of them.
 */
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
	doctor_check_join_nodes(doctor);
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
