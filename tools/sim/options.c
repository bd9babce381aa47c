// SPDX-License-Identifier: BSD-2-Clause
#include "sim/options.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/parse.h"
#include "base/text.h"

#define MAX_NODES 1000000

static const char help[] =
	"Usage: vine-sim [OPTION]...\n"
	"Simulates a cluster that runs the daemon's own overlay code. Defaults are in brackets.\n"
	"\n"
	"  --overlay NAME        vitis: what the daemon runs; vitis-paper: the published rules;\n"
	"                        rvr, opt, opt-unbounded: the paper's baselines (vitis)\n"
	"                        select, select-paper: the same two for feeds, with --graph\n"
	"                        symphony, bayeux, omen: the SELECT paper's baselines\n"
	"                        gossipsub: a mesh of degree 6 for each topic\n"
	"                        gosskip: content filters\n"
	"  --table-size N        links that a node chooses, 4 to 64 (15)\n"
	"  --sw-links N          how many of them are small-world links\n"
	"  --links K             long links that a node of select or symphony chooses (log2 N)\n"
	"Subscriptions, of one kind:\n"
	"  --nodes N             synthetic, as in the Vitis paper (1000)\n"
	"    --workload KIND     random, or low or high correlation (random)\n"
	"    --topics N          (5000)\n"
	"    --per-node N        subscriptions of each node (50)\n"
	"  --graph FILE          an edge list: 'a b' has a follow b, and each node publishes\n"
	"    --directed          b does not follow a as well\n"
	"    --sample N          keep a neighbourhood of N nodes\n"
	"    --invite            nodes join through one that they follow\n"
	"    --bandwidth MBIT    log-normal around this median (1000 for every node)\n"
	"  --subscriptions FILE  'node topic' pairs\n"
	"  --rate-skew ALPHA     the nth topic's rate is n to the power of -ALPHA (0)\n"
	"Filters, for gosskip, with --nodes, --per-node (1) and --events (2500):\n"
	"  --records FILE        a CSV with a header: name, type and a column of numbers (synthetic)\n"
	"  --ranges              a type and a range of sizes, in place of three equalities\n"
	"  --late N              the last N filters come one by one, and each gets one event\n"
	"  --skip-k K, --skip-p P  the GosSkip report's k, 2 to 4, and p (2, 1)\n"
	"Sites:\n"
	"  --sites K             spread the nodes evenly over K sites, and tell each its own\n"
	"    --site-delay DUR    the mean one-way delay between two sites, 1ms to 1s (50ms)\n"
	"    --site-loss PERCENT  of the datagrams between sites (0)\n"
	"    --site-rate MBIT    from each site to each other (no limit)\n"
	"    --unnamed-sites     tell no node its site\n"
	"    --ignore-round-trips  nodes that are told no site do not group by round trip\n"
	"Faults:\n"
	"  --churn FILE.avt      nodes come and go as in this availability trace\n"
	"    --settle DUR        simulate at least this much of each quiet stretch (3s)\n"
	"  --flash-crowd N       N more nodes join at once, after convergence\n"
	"  --away PERCENT        log-normal churn in a graph, with at most so many away, up to 50\n"
	"    --session DUR       the median stay; the churn lasts for three (20s)\n"
	"  --loss PERCENT        of all datagrams\n"
	"The run:\n"
	"  --rounds N            gossip before measuring (until converged)\n"
	"  --friends-first       a quicker start than a daemon's: 12 more rounds, with no lookups\n"
	"  --events N            to measure (5000)\n"
	"  --seed N              the same seed gives the same output (1)\n"
	"  --json                one object in place of a table\n"
	"  -h, --help, --version\n"
	"\n"
	"Examples:\n"
	"  vine-sim --overlay vitis --nodes 10000 --workload high --seed 1 --json\n"
	"  vine-sim --graph follows.csv.gz --directed\n"
	"  vine-sim --nodes 500 --sites 5 --site-delay 30ms\n"
	"  vine-sim --subscriptions ours.txt --table-size 8 --loss 1\n";

enum kind {
	FLAG,
	COUNT,
	REAL,
	DURATION,
	PATH,
	OVERLAY,
	WORKLOAD,
};

#define SETTING(name, kind, field, min, max)                          \
	{                                                             \
		name, kind, offsetof(struct options, field), min, max \
	}

static const struct setting {
	const char *name;
	enum kind kind;
	size_t offset;
	u64 min, max;
} settings[] = {
	SETTING("overlay", OVERLAY, overlay, 0, 0),
	SETTING("table-size", COUNT, table_size, OVERLAY_MIN_TABLE, OVERLAY_MAX_TABLE),
	SETTING("sw-links", COUNT, sw_links, 1, OVERLAY_MAX_TABLE - 2),
	SETTING("links", COUNT, links, 1, MAX_SOCIAL_LINKS),
	SETTING("nodes", COUNT, nodes, 1, MAX_NODES),
	SETTING("workload", WORKLOAD, workload, 0, 0),
	SETTING("topics", COUNT, topics, 1, 10000000),
	SETTING("per-node", COUNT, per_node, 1, VINE_MAX_SUBSCRIPTIONS),
	SETTING("rate-skew", REAL, rate_skew, 0, 10),
	SETTING("graph", PATH, graph, 0, 0),
	SETTING("directed", FLAG, directed, 0, 0),
	SETTING("sample", COUNT, sample, 2, MAX_NODES),
	SETTING("invite", FLAG, invite, 0, 0),
	SETTING("bandwidth", COUNT, bandwidth_mbit, 1, 100000),
	SETTING("subscriptions", PATH, subscriptions, 0, 0),
	SETTING("records", PATH, records, 0, 0),
	SETTING("ranges", FLAG, ranges, 0, 0),
	SETTING("late", COUNT, late, 1, MAX_NODES),
	SETTING("skip-k", COUNT, skip_k, 2, 4),
	SETTING("skip-p", REAL, skip_p, 0, 1),
	SETTING("sites", COUNT, sites, 1, SIM_MAX_SITES),
	SETTING("site-delay", DURATION, site_delay_us, 0, 0),
	SETTING("site-loss", REAL, site_loss_percent, 0, 100),
	SETTING("site-rate", COUNT, site_rate_mbit, 1, 100000),
	SETTING("unnamed-sites", FLAG, unnamed_sites, 0, 0),
	SETTING("ignore-round-trips", FLAG, ignore_round_trips, 0, 0),
	SETTING("churn", PATH, churn, 0, 0),
	SETTING("settle", DURATION, settle_us, 0, 0),
	SETTING("loss", REAL, loss_percent, 0, 100),
	SETTING("flash-crowd", COUNT, flash_crowd, 0, MAX_NODES),
	SETTING("away", REAL, away_percent, 0, 50),
	SETTING("session", DURATION, session_us, 0, 0),
	SETTING("rounds", COUNT, rounds, 1, 1000000),
	SETTING("friends-first", FLAG, friends_first, 0, 0),
	SETTING("events", COUNT, events, 1, 100000000),
	SETTING("seed", COUNT, seed, 0, UINT64_MAX),
	SETTING("json", FLAG, json, 0, 0),
};

#define N_SETTINGS ARRAY_SIZE(settings)

/* Pairs of options: the first has no meaning beside the second, or none without it. */
static const char *const conflicts[][2] = {
	{ "graph", "subscriptions" },  { "nodes", "graph" },	  { "nodes", "subscriptions" },
	{ "workload", "graph" },       { "topics", "graph" },	  { "workload", "subscriptions" },
	{ "topics", "subscriptions" }, { "per-node", "graph" },	  { "per-node", "subscriptions" },
	{ "away", "churn" },	       { "away", "flash-crowd" }, { "invite", "churn" },
	{ "invite", "flash-crowd" },
};
static const char *const needs[][2] = {
	{ "directed", "graph" },  { "sample", "graph" },	{ "settle", "churn" },
	{ "invite", "graph" },	  { "bandwidth", "graph" },	{ "away", "graph" },
	{ "session", "away" },	  { "site-delay", "sites" },	{ "site-loss", "sites" },
	{ "site-rate", "sites" }, { "unnamed-sites", "sites" }, { "ignore-round-trips", "sites" },
};

__attribute__((noreturn)) PRINTF_LIKE(1, 2) static void usage(const char *fmt, ...)
{
	char text[512];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	log_error("%s; see 'vine-sim --help'", text);
	exit(SIM_EXIT_USAGE);
}

static bool parse_real(const char *text, const struct setting *setting, double *value)
{
	char *end;

	*value = strtod(text, &end);
	return end != text && (!*end || (setting->max >= 50 && !strcmp(end, "%"))) &&
	       *value >= (double)setting->min && *value <= (double)setting->max;
}

static enum correlation parse_workload(const char *text)
{
	static const char *const names[] = { "random", "low", "high" };

	for (enum correlation i = 0; i < ARRAY_SIZE(names); i++) {
		if (text_same_word(text, names[i]))
			return i;
	}
	usage("--workload '%s': expected random, low or high", text);
}

static void apply(struct options *options, const struct setting *setting, const char *text)
{
	void *field = (char *)options + setting->offset;

	switch (setting->kind) {
	case FLAG:
		*(bool *)field = true;
		break;
	case COUNT:
	case REAL:
		if (setting->kind == COUNT ? !parse_uint(text, setting->min, setting->max, field)
					   : !parse_real(text, setting, field))
			usage("--%s '%s': expected a number from %" PRIu64 " to %" PRIu64,
			      setting->name, text, setting->min, setting->max);
		break;
	case DURATION:
		if (!parse_duration(text, field))
			usage("--%s '%s': expected a duration such as 10s", setting->name, text);
		break;
	case PATH:
		*(const char **)field = text;
		break;
	case OVERLAY:
		options->overlay = sim_overlay_find(text);
		if (!options->overlay)
			usage("no overlay '%s'; the nearest is %s", text,
			      sim_overlay_nearest(text));
		break;
	case WORKLOAD:
		options->workload = parse_workload(text);
		break;
	}
}

static bool is_given(const bool *given, const char *name)
{
	for (size_t i = 0; i < N_SETTINGS; i++) {
		if (!strcmp(settings[i].name, name))
			return given[i];
	}
	return false;
}

static void check_social(const struct options *options)
{
	const struct sim_overlay *overlay = options->overlay;

	if (overlay->feeds && !options->graph)
		usage("--overlay %s needs --graph, which says who follows whom", overlay->name);
	if (options->links && overlay->baseline != BASELINE_SYMPHONY && !overlay->feeds)
		usage("--links does not go with --overlay %s", overlay->name);
	if (options->invite && (overlay->unbounded || overlay->baseline))
		usage("%s is a static model, and does not grow by --invite", overlay->name);
	if (options->session_us < SEC || options->session_us > 86400 * SEC)
		usage("--session: expected a duration from 1s to 1440m");
}

static void check_sites(const struct options *options)
{
	const struct sim_overlay *overlay = options->overlay;

	if (options->sites && (overlay->unbounded || overlay->baseline || overlay->filters))
		usage("--sites does not go with --overlay %s", overlay->name);
	if (options->site_delay_us < MSEC || options->site_delay_us > SEC)
		usage("--site-delay: expected a duration from 1ms to 1s");
}

static void check_filters(struct options *options, const bool *given)
{
	static const char *const own[] = { "records", "ranges", "late", "skip-k", "skip-p", NULL };
	static const char *const alien[] = { "graph",	    "subscriptions", "workload",
					     "topics",	    "rate-skew",     "churn",
					     "flash-crowd", "sw-links",	     "links",
					     NULL };

	for (const char *const *name = options->overlay->filters ? alien : own; *name; name++) {
		if (is_given(given, *name))
			usage("--%s does not go with --overlay %s", *name, options->overlay->name);
	}
	if (!options->overlay->filters)
		return;
	options->per_node = is_given(given, "per-node") ? options->per_node : 1;
	options->events = is_given(given, "events") ? options->events : 2500;
	if (is_given(given, "skip-p") && options->skip_p <= 0)
		usage("--skip-p must be above 0");
	if (options->nodes * options->per_node > MAX_NODES)
		usage("--nodes times --per-node is more than %d filters", MAX_NODES);
	if (options->late && (options->late >= options->nodes || options->per_node > 1))
		usage("--late needs one filter a node, and more nodes than late filters");
}

static void check(struct options *options, const bool *given)
{
	for (size_t i = 0; i < ARRAY_SIZE(conflicts); i++) {
		if (is_given(given, conflicts[i][0]) && is_given(given, conflicts[i][1]))
			usage("--%s does not go with --%s", conflicts[i][0], conflicts[i][1]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(needs); i++) {
		if (is_given(given, needs[i][0]) && !is_given(given, needs[i][1]))
			usage("--%s needs --%s", needs[i][0], needs[i][1]);
	}
	check_filters(options, given);
	check_social(options);
	check_sites(options);
	if ((options->overlay->unbounded || options->overlay->baseline) &&
	    (options->churn || options->away_percent > 0 || options->flash_crowd ||
	     options->loss_percent > 0))
		usage("%s is a static model, and takes no faults", options->overlay->name);
	if (options->sw_links + 2 > options->table_size)
		usage("--sw-links %" PRIu64 ": two of the table's %" PRIu64 " links are the ring's",
		      options->sw_links, options->table_size);
	if (!is_given(given, "topics"))
		options->topics = MAX(options->topics, options->per_node);
	if (!is_given(given, "per-node"))
		options->per_node = MIN(options->per_node, options->topics);
	if (options->per_node > options->topics)
		usage("--per-node %" PRIu64 " is more than the %" PRIu64 " topics",
		      options->per_node, options->topics);
	if (!is_given(given, "nodes") && options->churn)
		options->nodes = 0;
}

void options_parse(struct options *options, int argc, char **argv)
{
	struct option longs[N_SETTINGS + 3] = { [N_SETTINGS] = { "help", no_argument, NULL, 'h' },
						{ "version", no_argument, NULL, 'V' } };
	bool given[N_SETTINGS] = { false };
	int c, index;

	*options = (struct options){ .overlay = sim_overlay_find("vitis"),
				     .table_size = 15,
				     .nodes = 1000,
				     .topics = 5000,
				     .per_node = 50,
				     .site_delay_us = 50 * MSEC,
				     .settle_us = 3 * SEC,
				     .session_us = 20 * SEC,
				     .events = 5000,
				     .seed = 1 };
	/* Distinct values, or getopt would take an ambiguous abbreviation for the first match. */
	for (size_t i = 0; i < N_SETTINGS; i++)
		longs[i] = (struct option){ settings[i].name, settings[i].kind != FLAG, NULL,
					    UINT8_MAX + 1 + (int)i };
	while ((c = getopt_long(argc, argv, ":h", longs, &index)) != -1) {
		if (c == 'h' || c == 'V') {
			fputs(c == 'h' ? help : "vine-sim " VINE_VERSION "\n", stdout);
			exit(EXIT_SUCCESS);
		}
		if (c <= UINT8_MAX)
			usage(c == ':' ? "%s needs a value" : "no option '%s'", argv[optind - 1]);
		apply(options, &settings[index], optarg);
		given[index] = true;
	}
	if (optind < argc)
		usage("unexpected '%s'", argv[optind]);
	check(options, given);
}
