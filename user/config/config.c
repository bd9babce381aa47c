// SPDX-License-Identifier: BSD-2-Clause
#include "config/config.h"

#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/rundir.h"
#include "config/settings.h"

/* The flags that are not settings. */
enum {
	FLAG_CONFIG = N_SETTINGS,
	FLAG_CHECK,
	FLAG_RELOAD,
	FLAG_HELP,
	FLAG_VERSION,
	N_FLAGS
};

/* Keeps getopt's results for flags clear of those for letters. */
#define FLAG_BASE 256

struct flag {
	int id;
	const char *value;
};

/* Flags are applied after the file, which one of them names. */
struct command_line {
	struct flag *flags;
	size_t n_flags;
	const char *last[N_FLAGS]; /* NULL for a flag that is not given */
};

static void list_options(struct option *options)
{
	for (int id = 0; id < N_SETTINGS; id++) {
		options[id].name = settings[id].name;
		options[id].has_arg = settings[id].argument ? required_argument : optional_argument;
	}
	options[FLAG_CONFIG] = (struct option){ .name = "config", .has_arg = required_argument };
	options[FLAG_CHECK].name = "check";
	options[FLAG_RELOAD].name = "reload";
	options[FLAG_HELP].name = "help";
	options[FLAG_VERSION].name = "version";
	for (int id = 0; id < N_FLAGS; id++)
		options[id].val = FLAG_BASE + id;
}

static void explain_bad_flag(const struct option *options, const char *arg)
{
	const char *names[N_FLAGS];
	char typed[64];

	if (optopt >= FLAG_BASE) {
		const struct option *option = &options[optopt - FLAG_BASE];

		log_error("--%s %s value", option->name, option->has_arg ? "needs a" : "takes no");
		return;
	}
	for (int id = 0; id < N_FLAGS; id++)
		names[id] = options[id].name;
	snprintf(typed, sizeof(typed), "%s", arg + strspn(arg, "-"));
	*strchrnul(typed, '=') = '\0';
	log_error("unknown option '%s'; did you mean --%s?", arg,
		  text_nearest(typed, names, N_FLAGS));
}

static bool read_flags(struct command_line *line, int argc, char **argv)
{
	struct option options[N_FLAGS + 1] = { 0 };
	int c, at = 1;

	list_options(options);
	optind = 0;
	for (; (c = getopt_long(argc, argv, "+:h", options, NULL)) != -1; at = optind) {
		int id = c == 'h' ? FLAG_HELP : c - FLAG_BASE;

		if (id < 0) {
			explain_bad_flag(options, argv[at]);
			return false;
		}
		line->last[id] = optarg ? optarg : "yes";
		if (id < N_SETTINGS && line->n_flags < (size_t)argc)
			line->flags[line->n_flags++] = (struct flag){ id, line->last[id] };
	}
	if (optind < argc)
		log_error("unexpected argument '%s'; see 'vined --help'", argv[optind]);
	return optind >= argc;
}

static bool apply_file(struct config *config, const char *path)
{
	struct text text;
	bool ok;

	if (!path && access(CONFIG_DEFAULT_FILE, F_OK) && errno == ENOENT)
		return true;
	if (text_read(&text, "configuration", path ? path : CONFIG_DEFAULT_FILE))
		return false;
	ok = config_parse(config, &text);
	text_free(&text);
	return ok;
}

static bool apply_flags(struct config *config, const struct command_line *line)
{
	for (enum setting_id id = 0; id < N_SETTINGS; id++) {
		if (line->last[id])
			setting_clear(config, id);
	}
	for (const struct flag *flag = line->flags; flag < line->flags + line->n_flags; flag++) {
		if (!setting_apply(config, flag->id, flag->value, "--"))
			return false;
	}
	if (line->last[SETTING_KEY_FILE] && !line->last[SETTING_INSECURE])
		setting_clear(config, SETTING_INSECURE);
	if (config->insecure && !line->last[SETTING_KEY_FILE])
		setting_clear(config, SETTING_KEY_FILE);
	config->check = line->last[FLAG_CHECK];
	config->reload = line->last[FLAG_RELOAD];
	return true;
}

static bool apply_host_defaults(struct config *config)
{
	char buf[PATH_MAX];

	if (!config->name &&
	    (gethostname(buf, sizeof(buf)) ||
	     !setting_apply(config, SETTING_NAME, buf, "give --name in place of the host ")))
		return false;
	if (!config->run_dir && rundir_default(buf, sizeof(buf))) {
		log_error("the default run directory's path is too long; give --run-dir");
		return false;
	}
	if (!config->run_dir)
		config->run_dir = xstrdup(buf);
	if (!config->pin_dir && !pindir_default(buf, sizeof(buf), config->name))
		config->pin_dir = xstrdup(buf);
	if (!config->advertise.port && !addr_is_unspecified(&config->advertise))
		config->advertise.port = config->listen.port;
	return true;
}

static bool is_loopback(const struct addr *addr)
{
	if (addr_is_v4(addr))
		return addr->ip[12] == IN_LOOPBACKNET;
	return !memcmp(addr->ip, &in6addr_loopback, sizeof(addr->ip));
}

/* With --reload only the run directory counts: the daemon may have flags that supply the rest. */
static bool is_consistent(const struct config *config)
{
	if (config->reload && config->check)
		log_error("--check and --reload contradict each other; keep one");
	else if (config->key_file && config->insecure)
		log_error("--key-file and --insecure contradict each other; keep one");
	else if (!config->key_file && !config->insecure && !config->reload)
		log_error("no cluster key: run 'vine keygen cluster.key', copy the file to every "
			  "node and give --key-file cluster.key (or --insecure, to let anyone in)");
	else if (config->leaf && !config->n_join && !config->reload)
		log_error("--leaf needs --join: a leaf links to those nodes only");
	else if (config->nats.port && !is_loopback(&config->nats) && !config->nats_token_file &&
		 !config->reload)
		log_error("--nats %s would let other hosts in without the cluster key; give "
			  "--nats-token-file, or a loopback address such as 127.0.0.1:%u",
			  addr_format(&config->nats).s, config->nats.port);
	else
		return true;
	return false;
}

static enum config_result load(struct config *config, const struct command_line *line)
{
	if (line->last[FLAG_HELP]) {
		config_print_help();
		return CONFIG_ANSWERED;
	}
	if (line->last[FLAG_VERSION]) {
		puts("vined " VINE_VERSION);
		return CONFIG_ANSWERED;
	}
	for (enum setting_id id = 0; id < N_SETTINGS; id++) {
		if (settings[id].initial)
			settings[id].set(config, settings[id].initial);
	}
	if (!apply_file(config, line->last[FLAG_CONFIG]))
		return CONFIG_BAD_FILE;
	if (!apply_flags(config, line) || !apply_host_defaults(config) || !is_consistent(config))
		return CONFIG_BAD_USAGE;
	if (config->check)
		config_print(config);
	return CONFIG_OK;
}

enum config_result config_load(struct config *config, int argc, char **argv)
{
	struct command_line line = { .flags = xcalloc(argc, sizeof(*line.flags)) };
	enum config_result result;

	*config = (struct config){ .argc = argc, .argv = argv };
	result = read_flags(&line, argc, argv) ? load(config, &line) : CONFIG_BAD_USAGE;
	free(line.flags);
	if (result != CONFIG_OK)
		config_free(config);
	return result;
}

void config_free(struct config *config)
{
	for (enum setting_id id = 0; id < N_SETTINGS; id++)
		setting_clear(config, id);
	free(config->name);
	free(config->site);
	free(config->run_dir);
	free(config->pin_dir);
	free(config->group);
	free(config->nats_token_file);
	*config = (struct config){ 0 };
}

struct datapath_config config_datapath(const struct config *config)
{
	struct datapath_config datapath = { .kind = config->datapath,
					    .listen = config->listen,
					    .n_interfaces = config->n_interfaces,
					    .pin_dir = config->pin_dir,
					    .leaf = config->leaf };

	for (size_t i = 0; i < config->n_interfaces; i++)
		datapath.interfaces[i] = config->interfaces[i];
	return datapath;
}
