// SPDX-License-Identifier: BSD-2-Clause
#include "config/settings.h"

#include <grp.h>
#include <inttypes.h>
#include <net/if.h>
#include <stdlib.h>
#include <strings.h>

#include "base/log.h"
#include "base/parse.h"
#include "base/site.h"
#include "base/utf8.h"

const char *const config_datapaths[] = {
	[DATAPATH_AUTO] = "auto",
	[DATAPATH_XDP] = "xdp",
	[DATAPATH_TC] = "tc",
	[DATAPATH_USER] = "user",
};

/* A name is the first level of a feed's topic, and appears in JSON, which must be UTF-8. */
static bool is_name(const char *value)
{
	size_t len = strlen(value);
	bool valid = len <= VINE_MAX_NAME && utf8_valid(value, len) && !strpbrk(value, "/+#\x7f");

	for (const char *c = value; *c; c++)
		valid = valid && (u8)*c >= ' ';
	return valid;
}

static bool is_site(const char *value)
{
	return !site_check(value).s[0];
}

static bool is_group(const char *value)
{
	return getgrnam(value);
}

/* clang-format off */
/* Compiles only if the member has the C type that parse_value() will write. */
// NOLINTBEGIN(bugprone-macro-parentheses): a type cannot stand in parentheses
#define STORE(setting_type, c_type, member) .type = setting_type, \
	.offset = _Generic(((struct config *)0)->member, c_type: offsetof(struct config, member))
// NOLINTEND(bugprone-macro-parentheses)

#define SWITCH(member)   STORE(SETTING_SWITCH, bool, member), .expected = "yes or no"
#define STRING(member)   STORE(SETTING_STRING, char *, member)
#define PATH(member)     STORE(SETTING_PATH, char *, member)
#define NUMBER(member)   STORE(SETTING_NUMBER, u32, member)
#define DURATION(member) STORE(SETTING_DURATION, u64, member)
#define SIZE(member)     STORE(SETTING_SIZE, size_t, member)
#define ADDRESS(member)  STORE(SETTING_ADDRESS, struct addr, member)

/* An entry starts with name, argument, help and, except for a switch, what is expected. */
const struct setting settings[] = {
	{ "name", "NAME", "unique in the cluster; names the feed @NAME (host name)",
	  "at most 64 bytes of UTF-8 without '/', '+', '#' or control characters",
	  STRING(name), .is_valid = is_name },
	{ "site", "NAME", "this node's data centre, zone or office (none)",
	  "1 to 32 of the ASCII letters, digits, '.', '-' and '_'",
	  STRING(site), .is_valid = is_site },
	{ "listen", "ADDR[:PORT]", "the one UDP port; [::] is all addresses",
	  "a numeric address such as 192.0.2.1, 192.0.2.1:8463 or [::1]:8463",
	  ADDRESS(listen), .default_port = VINE_PORT, .initial = "[::]:8463" },
	{ "advertise", "ADDR[:PORT]", "the address for peers to use (the one they see)",
	  "one numeric address such as 192.0.2.1 or [2001:db8::1]:8463",
	  STORE(SETTING_ADVERTISE, struct addr, advertise) },
	{ "join", "HOST[:PORT]", "a node of the cluster; repeatable (none: first node)",
	  "at most 32 hosts such as a.example, 192.0.2.1:8463 or [2001:db8::1]:8463",
	  .type = SETTING_JOIN_LIST, .reloads = true },
	{ "key-file", "FILE", "the cluster key, made by 'vine keygen'", "a file",
	  PATH(key_file), .reloads = true },
	{ "insecure", NULL, "run without a key: anyone may join, read and publish",
	  SWITCH(insecure), .reloads = true },
	{ "datapath", "KIND", "xdp, tc, user, or auto: the fastest that works",
	  "auto, xdp, tc or user",
	  .type = SETTING_DATAPATH, .initial = "auto" },
	{ "interface", "NAME", "where to attach; repeatable (wherever traffic arrives)",
	  "at most 16 interface names such as eth0",
	  .type = SETTING_INTERFACE_LIST },
	{ "leaf", NULL, "link only to --join nodes, relay nothing; suits NAT",
	  SWITCH(leaf) },
	{ "table-size", "N", "links that this node chooses, 4 to 64", "a whole number from 4 to 64",
	  NUMBER(table_size), .min = 4, .max = 64, .initial = "15" },
	{ "gossip-interval", "DUR", "the length of one round",
	  "a duration with its unit, from 10ms to 1m",
	  DURATION(gossip_interval_us), .min = 10 * MSEC, .max = 60 * SEC, .initial = "500ms" },
	{ "bandwidth", "MBIT", "what this node tells peers it can send (link speed)",
	  "a whole number of Mbit/s from 1 to 10000000, in digits alone",
	  NUMBER(bandwidth_mbit), .min = 1, .max = 10000000 },
	{ "history", "SIZE", "memory for events kept to repair losses", "a size from 1MiB to 64GiB",
	  SIZE(history_bytes), .min = MIB, .max = MIN((u64)64 << 30, SIZE_MAX),
	  .initial = "64MiB" },
	{ "run-dir", "DIR", "holds the client socket (see below)", "a directory",
	  PATH(run_dir) },
	{ "pin-dir", "DIR", "on a bpffs, for the maps (/sys/fs/bpf/vine/NAME)", "a directory",
	  PATH(pin_dir) },
	{ "group", "NAME", "lets this group's members use the client socket",
	  "the name of a group that exists",
	  STRING(group), .is_valid = is_group },
	{ "metrics", "ADDR:PORT", "serve Prometheus text at /metrics (off)",
	  "a numeric address and a port, such as 127.0.0.1:9463",
	  ADDRESS(metrics) },
	{ "nats", "ADDR:PORT", "serve NATS clients there (off)",
	  "a numeric address and a port, such as 127.0.0.1:4222",
	  ADDRESS(nats) },
	{ "nats-token-file", "FILE", "what NATS clients must show; needed beyond loopback",
	  "a file",
	  PATH(nats_token_file) },
	{ "debug", NULL, "log each change of links, parents and shapes",
	  SWITCH(debug) },
};
/* clang-format on */

const size_t n_settings = ARRAY_SIZE(settings);

_Static_assert(ARRAY_SIZE(settings) <= MAX_SETTINGS, "raise MAX_SETTINGS");

const struct setting *setting_find(const char *name)
{
	settings_for_each(setting) {
		if (text_same_word(name, setting->name))
			return setting;
	}
	return NULL;
}

static void *member_of(const struct config *config, const struct setting *setting)
{
	return (char *)config + setting->offset;
}

static bool add_join(struct config *config, const char *value)
{
	struct host_port join;

	if (!parse_host_port(value, VINE_PORT, &join))
		return false;
	for (size_t i = 0; i < config->n_join; i++) {
		if (!strcasecmp(config->join[i].host, join.host) &&
		    config->join[i].port == join.port)
			return true;
	}
	if (config->n_join == CONFIG_MAX_JOIN)
		return false;
	config->join[config->n_join++] = (struct config_join){ xstrdup(join.host), join.port };
	return true;
}

static bool add_interface(struct config *config, const char *value)
{
	for (size_t i = 0; i < config->n_interfaces; i++) {
		if (!strcmp(config->interfaces[i], value))
			return true;
	}
	if (strlen(value) >= IF_NAMESIZE || strpbrk(value, "/:") ||
	    config->n_interfaces == DATAPATH_MAX_INTERFACES)
		return false;
	config->interfaces[config->n_interfaces++] = xstrdup(value);
	return true;
}

static bool set_datapath(struct config *config, const char *value)
{
	for (size_t i = 0; i < ARRAY_SIZE(config_datapaths); i++) {
		if (text_same_word(value, config_datapaths[i])) {
			config->datapath = i;
			return true;
		}
	}
	return false;
}

static bool parse_value(const struct setting *setting, struct config *config, const char *value)
{
	void *member = member_of(config, setting);
	struct addr *addr = member;
	u64 n;

	switch (setting->type) {
	case SETTING_SWITCH:
		return parse_bool(value, member);
	case SETTING_STRING:
	case SETTING_PATH:
		if (setting->is_valid && !setting->is_valid(value))
			return false;
		free(*(char **)member);
		*(char **)member = xstrdup(value);
		return true;
	case SETTING_NUMBER:
		if (!parse_uint(value, setting->min, setting->max, &n))
			return false;
		*(u32 *)member = n;
		return true;
	case SETTING_DURATION:
		if (!parse_duration(value, &n) || n < setting->min || n > setting->max)
			return false;
		*(u64 *)member = n;
		return true;
	case SETTING_SIZE:
		if (!parse_size(value, &n) || n < setting->min || n > setting->max)
			return false;
		*(size_t *)member = n;
		return true;
	case SETTING_ADDRESS:
		return parse_addr(value, setting->default_port, addr) && addr->port;
	case SETTING_ADVERTISE:
		/* Port 0 becomes the port of --listen, once that is known. */
		return parse_addr(value, 0, addr) && !addr_is_unspecified(addr);
	case SETTING_DATAPATH:
		return set_datapath(config, value);
	case SETTING_JOIN_LIST:
		return add_join(config, value);
	case SETTING_INTERFACE_LIST:
		return add_interface(config, value);
	}
	return false;
}

static bool apply_one(const struct setting *setting, struct config *config, const char *value,
		      const char *where)
{
	if (*value && parse_value(setting, config, value))
		return true;
	if (setting->type == SETTING_DATAPATH && *value)
		log_error("%s%s '%s': expected %s; did you mean '%s'?", where, setting->name, value,
			  setting->expected,
			  text_nearest(value, config_datapaths, ARRAY_SIZE(config_datapaths)));
	else if (setting->is_valid == is_site)
		log_error("%s%s '%s': %s; expected %s", where, setting->name, value,
			  *value ? site_check(value).s : "it is empty", setting->expected);
	else
		log_error("%s%s '%s': expected %s", where, setting->name, value, setting->expected);
	return false;
}

bool setting_apply(const struct setting *setting, struct config *config, const char *value,
		   const char *where)
{
	static const char separators[] = ", \t";
	char *list, *rest;
	bool ok = true;

	if (!setting_is_list(setting) || !value[strspn(value, separators)])
		return apply_one(setting, config, setting_is_list(setting) ? "" : value, where);
	rest = list = xstrdup(value);
	for (char *item; ok && (item = strsep(&rest, separators));) {
		item = text_trim(item);
		ok = !*item || apply_one(setting, config, item, where);
	}
	free(list);
	return ok;
}

void setting_free(const struct setting *setting, struct config *config)
{
	if (setting->type == SETTING_STRING || setting->type == SETTING_PATH) {
		char **string = member_of(config, setting);

		free(*string);
		*string = NULL;
	}
	while (setting->type == SETTING_JOIN_LIST && config->n_join)
		free(config->join[--config->n_join].host);
	while (setting->type == SETTING_INTERFACE_LIST && config->n_interfaces)
		free(config->interfaces[--config->n_interfaces]);
}

static void print_string(FILE *out, const char *name, const char *value)
{
	const char *quote = value && strpbrk(value, " #;") ? "\"" : "";

	if (value)
		fprintf(out, "%s = %s%s%s\n", name, quote, value, quote);
}

/* Uses the large unit, which is `scale` small ones, if that is exact. 0 stands for no value. */
static void print_number(FILE *out, const char *name, u64 value, const char *small, u64 scale,
			 const char *large)
{
	if (value % scale)
		fprintf(out, "%s = %" PRIu64 "%s\n", name, value, small);
	else if (value)
		fprintf(out, "%s = %" PRIu64 "%s\n", name, value / scale, large);
}

static void print_join(FILE *out, const char *name, const struct config_join *join)
{
	bool v6 = strchr(join->host, ':');

	fprintf(out, "%s = %s%s%s:%u\n", name, v6 ? "[" : "", join->host, v6 ? "]" : "",
		join->port);
}

void setting_print(const struct setting *setting, const struct config *config, FILE *out)
{
	const void *member = member_of(config, setting);
	const struct addr *addr = member;
	const char *name = setting->name;

	switch (setting->type) {
	case SETTING_SWITCH:
		print_string(out, name, *(const bool *)member ? "yes" : "no");
		break;
	case SETTING_STRING:
	case SETTING_PATH:
		print_string(out, name, *(char *const *)member);
		break;
	case SETTING_NUMBER:
		print_number(out, name, *(const u32 *)member, "", 1, "");
		break;
	case SETTING_DURATION:
		print_number(out, name, *(const u64 *)member, "us", MSEC, "ms");
		break;
	case SETTING_SIZE:
		print_number(out, name, *(const size_t *)member, "", MIB, "MiB");
		break;
	case SETTING_ADDRESS:
	case SETTING_ADVERTISE:
		if (addr->port)
			print_string(out, name, addr_format(addr).s);
		break;
	case SETTING_DATAPATH:
		print_string(out, name, config_datapaths[config->datapath]);
		break;
	case SETTING_JOIN_LIST:
		for (size_t i = 0; i < config->n_join; i++)
			print_join(out, name, &config->join[i]);
		break;
	case SETTING_INTERFACE_LIST:
		for (size_t i = 0; i < config->n_interfaces; i++)
			print_string(out, name, config->interfaces[i]);
		break;
	}
}

/* What setting_print() writes, for the caller to free. NULL if there is no memory. */
static char *setting_text(const struct setting *setting, const struct config *config)
{
	char *text = NULL;
	size_t len;
	FILE *out = open_memstream(&text, &len);

	if (!out)
		return NULL;
	setting_print(setting, config, out);
	fclose(out);
	return text;
}

bool setting_differs(const struct setting *setting, const struct config *a, const struct config *b)
{
	char *of_a = setting_text(setting, a), *of_b = setting_text(setting, b);
	bool differs = of_a && of_b && strcmp(of_a, of_b) != 0;

	free(of_a);
	free(of_b);
	return differs;
}
