// SPDX-License-Identifier: BSD-2-Clause
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/parse.h"
#include "base/rundir.h"
#include "config/settings.h"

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

struct printer {
	FILE *out;
	enum setting_id only; /* N_SETTINGS for all */
};

static void print_string(const struct printer *p, enum setting_id id, const char *value)
{
	const char *quote = value && strpbrk(value, " #;") ? "\"" : "";

	if (value && (p->only == id || p->only == N_SETTINGS))
		fprintf(p->out, "%s = %s%s%s\n", settings[id].name, quote, value, quote);
}

static void print_number(const struct printer *p, enum setting_id id, u64 value, const char *unit)
{
	char text[32];

	snprintf(text, sizeof(text), "%" PRIu64 "%s", value, unit);
	print_string(p, id, value ? text : NULL);
}

/* In the large unit if that is exact. */
static void print_scaled(const struct printer *p, enum setting_id id, u64 value, const char *small,
			 u64 scale, const char *large)
{
	if (value % scale)
		print_number(p, id, value, small);
	else
		print_number(p, id, value / scale, large);
}

static void print_join(const struct printer *p, const struct config_join *join)
{
	char text[sizeof(struct host_port) + sizeof("[]:65535")];
	bool v6 = strchr(join->host, ':');

	snprintf(text, sizeof(text), "%s%s%s:%u", v6 ? "[" : "", join->host, v6 ? "]" : "",
		 join->port);
	print_string(p, SETTING_JOIN, text);
}

static void print_settings(const struct printer *p, const struct config *config)
{
	print_string(p, SETTING_NAME, config->name);
	print_string(p, SETTING_SITE, config->site);
	print_string(p, SETTING_LISTEN, addr_format(&config->listen).s);
	if (!addr_is_unspecified(&config->advertise))
		print_string(p, SETTING_ADVERTISE, addr_format(&config->advertise).s);
	for (size_t i = 0; i < config->n_join; i++)
		print_join(p, &config->join[i]);
	print_string(p, SETTING_KEY_FILE, config->key_file);
	print_string(p, SETTING_INSECURE, config->insecure ? "yes" : "no");
	print_string(p, SETTING_DATAPATH, config_datapaths[config->datapath]);
	for (size_t i = 0; i < config->n_interfaces; i++)
		print_string(p, SETTING_INTERFACE, config->interfaces[i]);
	print_string(p, SETTING_LEAF, config->leaf ? "yes" : "no");
	print_number(p, SETTING_TABLE_SIZE, config->table_size, "");
	print_scaled(p, SETTING_GOSSIP_INTERVAL, config->gossip_interval_us, "us", MSEC, "ms");
	print_number(p, SETTING_BANDWIDTH, config->bandwidth_mbit, "");
	print_scaled(p, SETTING_HISTORY, config->history_bytes, "", MIB, "MiB");
	print_string(p, SETTING_RUN_DIR, config->run_dir);
	print_string(p, SETTING_PIN_DIR, config->pin_dir);
	print_string(p, SETTING_GROUP, config->group);
	if (config->metrics.port)
		print_string(p, SETTING_METRICS, addr_format(&config->metrics).s);
	if (config->nats.port)
		print_string(p, SETTING_NATS, addr_format(&config->nats).s);
	print_string(p, SETTING_NATS_TOKEN_FILE, config->nats_token_file);
	print_string(p, SETTING_DEBUG, config->debug ? "yes" : "no");
}

void config_print(const struct config *config)
{
	print_settings(&(struct printer){ stdout, N_SETTINGS }, config);
}

/* To be freed. NULL if memory is short. */
static char *setting_text(const struct config *config, enum setting_id id)
{
	char *text = NULL;
	size_t len;
	FILE *out = open_memstream(&text, &len);

	if (!out)
		return NULL;
	print_settings(&(struct printer){ out, id }, config);
	fclose(out);
	return text;
}

bool setting_differs(const struct config *a, const struct config *b, enum setting_id id)
{
	char *of_a = setting_text(a, id), *of_b = setting_text(b, id);
	bool differs = of_a && of_b && strcmp(of_a, of_b) != 0;

	free(of_a);
	free(of_b);
	return differs;
}
