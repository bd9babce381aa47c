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
#include "config/file.h"
#include "config/settings.h"

#define CONFIG_DEFAULT_FILE "/etc/vine/vined.conf"

/* What getopt_long() returns for each flag. These lie above the letters of short options. */
enum {
	FLAG_CONFIG = 256,
	FLAG_CHECK,
	FLAG_RELOAD,
	FLAG_HELP,
	FLAG_VERSION,
	FLAG_SETTING, /* plus the setting's index */
};

static const struct option other_flags[] = {
	{ "config", required_argument, NULL, FLAG_CONFIG },
	{ "check", no_argument, NULL, FLAG_CHECK },
	{ "reload", no_argument, NULL, FLAG_RELOAD },
	{ "help", no_argument, NULL, FLAG_HELP },
	{ "version", no_argument, NULL, FLAG_VERSION },
};

#define MAX_FLAGS (MAX_SETTINGS + ARRAY_SIZE(other_flags))

struct setting_flag {
	const struct setting *setting;
	const char *value;
};

/* The flags override the file, but one of them names it, so they are kept until it is read. */
struct command_line {
	struct setting_flag *flags;
	size_t n_flags;
	const char *file;
	bool check, reload, help, version;
};

static const char help_head[] =
	"Usage: vined --key-file FILE [--join HOST]... [OPTION]...\n"
	"Runs this host's Grapevine node in the foreground. Defaults are in brackets.\n\n";

static const char help_tail[] =
	"  --config FILE            'name = value' lines, named as above; flags win\n"
	"                           (" CONFIG_DEFAULT_FILE ", if it exists)\n"
	"  --check                  validate and list the settings, then exit\n"
	"  --reload                 as SIGHUP to the running daemon, but wait, and fail\n"
	"                           if it has not reloaded\n"
	"  -h, --help, --version\n"
	"\n"
	"The run directory is $VINE_RUN_DIR, else $XDG_RUNTIME_DIR/vine for a plain user,\n"
	"else " RUNDIR_SYSTEM ". SIGTERM leaves the cluster. SIGHUP rereads the keys and the\n"
	"join list. SIGUSR2 exits and leaves the kernel forwarding, for an upgrade.\n"
	"\n"
	"Examples:\n"
	"  vine keygen cluster.key\n"
	"  vined --name a --listen 192.0.2.1 --key-file cluster.key\n"
	"  vined --name b --listen 192.0.2.2 --key-file cluster.key --join 192.0.2.1\n"
	"  vined --config vined.conf --check\n";

static void print_help(void)
{
	fputs(help_head, stdout);
	settings_for_each(s) {
		char flag[32];

		snprintf(flag, sizeof(flag), "%s %s", s->name, s->argument ? s->argument : "");
		printf("  --%-22s %s", flag, s->help);
		if (s->initial)
			printf(" (%s)", s->initial);
		putchar('\n');
	}
	fputs(help_tail, stdout);
}

static void list_options(struct option *options)
{
	for (size_t i = 0; i < n_settings; i++) {
		int has_arg = settings[i].argument ? required_argument : optional_argument;

		options[i] = (struct option){ settings[i].name, has_arg, NULL, FLAG_SETTING + i };
	}
	memcpy(options + n_settings, other_flags, sizeof(other_flags));
}

static void explain_bad_flag(const struct option *options, const char *arg)
{
	const char *names[MAX_FLAGS];
	char typed[64];
	size_t n;

	for (n = 0; options[n].name; n++) {
		names[n] = options[n].name;
		if (options[n].val == optopt) {
			log_error("--%s %s value", names[n],
				  options[n].has_arg ? "needs a" : "takes no");
			return;
		}
	}
	snprintf(typed, sizeof(typed), "%s", arg + strspn(arg, "-"));
	*strchrnul(typed, '=') = '\0';
	log_error("unknown option '%s'; did you mean --%s?", arg, text_nearest(typed, names, n));
}

static bool read_flags(struct command_line *line, int argc, char **argv)
{
	struct option options[MAX_FLAGS + 1] = { 0 };
	int c, at = 1;

	list_options(options);
	optind = 0;
	for (; (c = getopt_long(argc, argv, "+:h", options, NULL)) != -1; at = optind) {
		if (c == '?' || c == ':') {
			explain_bad_flag(options, argv[at]);
			return false;
		}
		if (c >= FLAG_SETTING && line->n_flags < (size_t)argc)
			line->flags[line->n_flags++] =
				(struct setting_flag){ &settings[c - FLAG_SETTING],
						       optarg ?: "yes" };
		if (c == FLAG_CONFIG)
			line->file = optarg;
		line->check |= c == FLAG_CHECK;
		line->reload |= c == FLAG_RELOAD;
		line->help |= c == FLAG_HELP || c == 'h';
		line->version |= c == FLAG_VERSION;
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
	ok = config_apply_text(config, &text);
	text_free(&text);
	return ok;
}

static bool has_flag(const struct command_line *line, const char *name)
{
	for (size_t i = 0; i < line->n_flags; i++) {
		if (!strcmp(line->flags[i].setting->name, name))
			return true;
	}
	return false;
}

static bool apply_flags(struct config *config, const struct command_line *line)
{
	/* A list in the flags replaces the file's list, instead of adding to it. */
	for (size_t i = 0; i < line->n_flags; i++)
		setting_free(line->flags[i].setting, config);
	for (size_t i = 0; i < line->n_flags; i++) {
		if (!setting_apply(line->flags[i].setting, config, line->flags[i].value, "--"))
			return false;
	}
	/* --key-file and --insecure each override the other in the file. */
	if (has_flag(line, "key-file") && !has_flag(line, "insecure"))
		config->insecure = false;
	if (config->insecure && !has_flag(line, "key-file"))
		setting_free(setting_find("key-file"), config);
	config->check = line->check;
	config->reload = line->reload;
	return true;
}

static bool apply_host_defaults(struct config *config)
{
	char buf[PATH_MAX];

	if (!config->name &&
	    (gethostname(buf, sizeof(buf)) || !setting_apply(setting_find("name"), config, buf,
							     "give --name in place of the host ")))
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

/*
 * With --reload, missing settings are no fault. Only the run directory is needed, and the running
 * daemon may have flags that supply the rest.
 */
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
	if (line->help) {
		print_help();
		return CONFIG_ANSWERED;
	}
	if (line->version) {
		puts("vined " VINE_VERSION);
		return CONFIG_ANSWERED;
	}
	settings_for_each(setting) {
		if (setting->initial)
			setting_apply(setting, config, setting->initial, "the default ");
	}
	if (!apply_file(config, line->file))
		return CONFIG_BAD_FILE;
	if (!apply_flags(config, line) || !apply_host_defaults(config) || !is_consistent(config))
		return CONFIG_BAD_USAGE;
	if (config->check) {
		settings_for_each(setting)
			setting_print(setting, config, stdout);
	}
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
	settings_for_each(setting)
		setting_free(setting, config);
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
