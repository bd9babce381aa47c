// SPDX-License-Identifier: BSD-2-Clause
#include <inttypes.h>
#include <stdio.h>

#include "base/rundir.h"
#include "daemon/config_settings.h"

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

void config_print_help(void)
{
	fputs(help_head, stdout);
	for (const struct setting *s = settings; s < settings + N_SETTINGS; s++) {
		char flag[32];

		snprintf(flag, sizeof(flag), "%s %s", s->name, s->argument ? s->argument : "");
		printf("  --%-22s %s", flag, s->help);
		if (s->initial)
			printf(" (%s)", s->initial);
		putchar('\n');
	}
	fputs(help_tail, stdout);
}

static void print_string(enum setting_id id, const char *value)
{
	const char *quote = value && strpbrk(value, " #;") ? "\"" : "";

	if (value)
		printf("%s = %s%s%s\n", settings[id].name, quote, value, quote);
}

static void print_number(enum setting_id id, u64 value, const char *unit)
{
	if (value)
		printf("%s = %" PRIu64 "%s\n", settings[id].name, value, unit);
}

/* In the large unit if that is exact. */
static void print_scaled(enum setting_id id, u64 value, const char *small, u64 scale,
			 const char *large)
{
	if (value % scale)
		print_number(id, value, small);
	else
		print_number(id, value / scale, large);
}

static void print_join(const struct config_join *join)
{
	bool v6 = strchr(join->host, ':');

	printf("%s = %s%s%s:%u\n", settings[SETTING_JOIN].name, v6 ? "[" : "", join->host,
	       v6 ? "]" : "", join->port);
}

void config_print(const struct config *config)
{
	print_string(SETTING_NAME, config->name);
	print_string(SETTING_LISTEN, addr_format(&config->listen).s);
	if (!addr_is_unspecified(&config->advertise))
		print_string(SETTING_ADVERTISE, addr_format(&config->advertise).s);
	for (size_t i = 0; i < config->n_join; i++)
		print_join(&config->join[i]);
	print_string(SETTING_KEY_FILE, config->key_file);
	print_string(SETTING_INSECURE, config->insecure ? "yes" : "no");
	print_string(SETTING_DATAPATH, config_datapaths[config->datapath]);
	for (size_t i = 0; i < config->n_interfaces; i++)
		print_string(SETTING_INTERFACE, config->interfaces[i]);
	print_string(SETTING_LEAF, config->leaf ? "yes" : "no");
	print_number(SETTING_TABLE_SIZE, config->table_size, "");
	print_scaled(SETTING_GOSSIP_INTERVAL, config->gossip_interval_us, "us", MSEC, "ms");
	print_number(SETTING_BANDWIDTH, config->bandwidth_mbit, "");
	print_scaled(SETTING_HISTORY, config->history_bytes, "", MIB, "MiB");
	print_string(SETTING_RUN_DIR, config->run_dir);
	print_string(SETTING_PIN_DIR, config->pin_dir);
	print_string(SETTING_GROUP, config->group);
	if (config->metrics.port)
		print_string(SETTING_METRICS, addr_format(&config->metrics).s);
}
