// SPDX-License-Identifier: BSD-2-Clause
#include "config/settings.h"

#include <grp.h>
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

static bool set_string(char **field, const char *value)
{
	free(*field);
	*field = value ? xstrdup(value) : NULL;
	return true;
}

static bool set_number(u32 *field, const char *value, u32 min, u32 max)
{
	u64 n;

	if (!parse_uint(value, min, max, &n))
		return false;
	*field = n;
	return true;
}

/* A name is the first level of a feed's topic, and appears in JSON, which must be UTF-8. */
static bool set_name(struct config *config, const char *value)
{
	size_t len = strlen(value);
	bool valid = len <= VINE_MAX_NAME && utf8_valid(value, len) && !strpbrk(value, "/+#\x7f");

	for (const char *c = value; *c; c++)
		valid = valid && (u8)*c >= ' ';
	return valid && set_string(&config->name, value);
}

static bool set_site(struct config *config, const char *value)
{
	return !site_check(value).s[0] && set_string(&config->site, value);
}

static bool set_listen(struct config *config, const char *value)
{
	return parse_addr(value, VINE_PORT, &config->listen);
}

/* Port 0 becomes the port of --listen, once that is known. */
static bool set_advertise(struct config *config, const char *value)
{
	return parse_addr(value, 0, &config->advertise) && !addr_is_unspecified(&config->advertise);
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

static bool set_key_file(struct config *config, const char *value)
{
	return set_string(&config->key_file, value);
}

static bool set_insecure(struct config *config, const char *value)
{
	return parse_bool(value, &config->insecure);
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

static bool set_leaf(struct config *config, const char *value)
{
	return parse_bool(value, &config->leaf);
}

static bool set_table_size(struct config *config, const char *value)
{
	return set_number(&config->table_size, value, 4, 64);
}

static bool set_gossip_interval(struct config *config, const char *value)
{
	u64 *us = &config->gossip_interval_us;

	return parse_duration(value, us) && *us >= 10 * MSEC && *us <= 60 * SEC;
}

static bool set_bandwidth(struct config *config, const char *value)
{
	return set_number(&config->bandwidth_mbit, value, 1, 10000000);
}

static bool set_history(struct config *config, const char *value)
{
	u64 bytes;

	if (!parse_size(value, &bytes) || bytes < MIB || bytes > MIN((u64)64 << 30, SIZE_MAX))
		return false;
	config->history_bytes = bytes;
	return true;
}

static bool set_run_dir(struct config *config, const char *value)
{
	return set_string(&config->run_dir, value);
}

static bool set_pin_dir(struct config *config, const char *value)
{
	return set_string(&config->pin_dir, value);
}

static bool set_group(struct config *config, const char *value)
{
	return getgrnam(value) && set_string(&config->group, value);
}

static bool set_metrics(struct config *config, const char *value)
{
	return parse_addr(value, 0, &config->metrics) && config->metrics.port;
}

static bool set_nats(struct config *config, const char *value)
{
	return parse_addr(value, 0, &config->nats) && config->nats.port;
}

static bool set_nats_token_file(struct config *config, const char *value)
{
	return set_string(&config->nats_token_file, value);
}

static bool set_debug(struct config *config, const char *value)
{
	return parse_bool(value, &config->debug);
}

/* clang-format off */
const struct setting settings[] = {
	[SETTING_NAME] = {
		"name", "NAME", "unique in the cluster; names the feed @NAME (host name)",
		"at most 64 bytes of UTF-8 without '/', '+', '#' or control characters",
		.set = set_name },
	[SETTING_SITE] = {
		"site", "NAME", "this node's data centre, zone or office (none)",
		"1 to 32 of the ASCII letters, digits, '.', '-' and '_'", .set = set_site },
	[SETTING_LISTEN] = {
		"listen", "ADDR[:PORT]", "the one UDP port; [::] is all addresses",
		"a numeric address such as 192.0.2.1, 192.0.2.1:8463 or [::1]:8463",
		"[::]:8463", .set = set_listen },
	[SETTING_ADVERTISE] = {
		"advertise", "ADDR[:PORT]", "the address for peers to use (the one they see)",
		"one numeric address such as 192.0.2.1 or [2001:db8::1]:8463",
		.set = set_advertise },
	[SETTING_JOIN] = {
		"join", "HOST[:PORT]", "a node of the cluster; repeatable (none: first node)",
		"at most 32 hosts such as a.example, 192.0.2.1:8463 or [2001:db8::1]:8463",
		.set = add_join, .repeats = true, .reloads = true },
	[SETTING_KEY_FILE] = {
		"key-file", "FILE", "the cluster key, made by 'vine keygen'", "a file",
		.set = set_key_file, .is_path = true, .reloads = true },
	[SETTING_INSECURE] = {
		"insecure", NULL, "run without a key: anyone may join, read and publish",
		"yes or no", .set = set_insecure, .reloads = true },
	[SETTING_DATAPATH] = {
		"datapath", "KIND", "xdp, tc, user, or auto: the fastest that works",
		"auto, xdp, tc or user", "auto", .set = set_datapath },
	[SETTING_INTERFACE] = {
		"interface", "NAME", "where to attach; repeatable (holder of the address)",
		"at most 16 interface names such as eth0",
		.set = add_interface, .repeats = true },
	[SETTING_LEAF] = {
		"leaf", NULL, "link only to --join nodes, relay nothing; suits NAT",
		"yes or no", .set = set_leaf },
	[SETTING_TABLE_SIZE] = {
		"table-size", "N", "links that this node chooses, 4 to 64",
		"a whole number from 4 to 64", "15", .set = set_table_size },
	[SETTING_GOSSIP_INTERVAL] = {
		"gossip-interval", "DUR", "the length of one round",
		"a duration with its unit, from 10ms to 1m", "500ms", .set = set_gossip_interval },
	[SETTING_BANDWIDTH] = {
		"bandwidth", "MBIT", "what this node tells peers it can send (link speed)",
		"a whole number of Mbit/s from 1 to 10000000, in digits alone",
		.set = set_bandwidth },
	[SETTING_HISTORY] = {
		"history", "SIZE", "memory for events kept to repair losses",
		"a size from 1MiB to 64GiB", "64MiB", .set = set_history },
	[SETTING_RUN_DIR] = {
		"run-dir", "DIR", "holds the client socket (see below)", "a directory",
		.set = set_run_dir, .is_path = true },
	[SETTING_PIN_DIR] = {
		"pin-dir", "DIR", "on a bpffs, for the maps (/sys/fs/bpf/vine/NAME)", "a directory",
		.set = set_pin_dir, .is_path = true },
	[SETTING_GROUP] = {
		"group", "NAME", "lets this group's members use the client socket",
		"the name of a group that exists", .set = set_group },
	[SETTING_METRICS] = {
		"metrics", "ADDR:PORT", "serve Prometheus text at /metrics (off)",
		"a numeric address and a port, such as 127.0.0.1:9463", .set = set_metrics },
	[SETTING_NATS] = {
		"nats", "ADDR:PORT", "serve NATS clients there (off)",
		"a numeric address and a port, such as 127.0.0.1:4222", .set = set_nats },
	[SETTING_NATS_TOKEN_FILE] = {
		"nats-token-file", "FILE", "what NATS clients must show; needed beyond loopback",
		"a file", .set = set_nats_token_file, .is_path = true },
	[SETTING_DEBUG] = {
		"debug", NULL, "log each change of links, parents and shapes",
		"yes or no", .set = set_debug },
};
/* clang-format on */

static bool apply_one(struct config *config, enum setting_id id, const char *value,
		      const char *where)
{
	const struct setting *setting = &settings[id];

	if (*value && setting->set(config, value))
		return true;
	if (id == SETTING_DATAPATH && *value)
		log_error("%s%s '%s': expected %s; did you mean '%s'?", where, setting->name, value,
			  setting->expected,
			  text_nearest(value, config_datapaths, ARRAY_SIZE(config_datapaths)));
	else if (id == SETTING_SITE)
		log_error("%s%s '%s': %s; expected %s", where, setting->name, value,
			  *value ? site_check(value).s : "it is empty", setting->expected);
	else
		log_error("%s%s '%s': expected %s", where, setting->name, value, setting->expected);
	return false;
}

bool setting_apply(struct config *config, enum setting_id id, const char *value, const char *where)
{
	static const char separators[] = ", \t";
	char *list, *rest;
	bool ok = true;

	if (!settings[id].repeats || !value[strspn(value, separators)])
		return apply_one(config, id, settings[id].repeats ? "" : value, where);
	rest = list = xstrdup(value);
	for (char *item; ok && (item = strsep(&rest, separators));) {
		item = text_trim(item);
		ok = !*item || apply_one(config, id, item, where);
	}
	free(list);
	return ok;
}

void setting_clear(struct config *config, enum setting_id id)
{
	switch (id) {
	case SETTING_JOIN:
		while (config->n_join)
			free(config->join[--config->n_join].host);
		break;
	case SETTING_INTERFACE:
		while (config->n_interfaces)
			free(config->interfaces[--config->n_interfaces]);
		break;
	case SETTING_KEY_FILE:
		set_string(&config->key_file, NULL);
		break;
	case SETTING_INSECURE:
		config->insecure = false;
		break;
	default:
		break;
	}
}
