/* SPDX-License-Identifier: BSD-2-Clause */
/* The table of settings, which the flags, the file, --help and --check all go by. */
#ifndef CONFIG_SETTINGS_H
#define CONFIG_SETTINGS_H

#include "config/config.h"

#define CONFIG_DEFAULT_FILE "/etc/vine/vined.conf"

enum setting_id {
	SETTING_NAME,
	SETTING_SITE,
	SETTING_LISTEN,
	SETTING_ADVERTISE,
	SETTING_JOIN,
	SETTING_KEY_FILE,
	SETTING_INSECURE,
	SETTING_DATAPATH,
	SETTING_INTERFACE,
	SETTING_LEAF,
	SETTING_TABLE_SIZE,
	SETTING_GOSSIP_INTERVAL,
	SETTING_BANDWIDTH,
	SETTING_HISTORY,
	SETTING_RUN_DIR,
	SETTING_PIN_DIR,
	SETTING_GROUP,
	SETTING_METRICS,
	SETTING_NATS,
	SETTING_NATS_TOKEN_FILE,
	SETTING_DEBUG,
	N_SETTINGS,
};

struct setting {
	const char *name;
	const char *argument; /* NULL for a switch */
	const char *help;
	const char *expected; /* follows "expected" in an error */
	const char *initial;  /* NULL if the default is nothing, or depends on the host */
	bool (*set)(struct config *config, const char *value);
	bool repeats;
	bool is_path;
	bool reloads; /* a change needs no restart */
};

extern const struct setting settings[N_SETTINGS];

/* Returns false after logging the fault, behind where: "--" or "FILE:LINE: ". */
bool setting_apply(struct config *config, enum setting_id id, const char *value, const char *where);

/* Empties a list, or forgets the key file or --insecure. A new value replaces any other. */
void setting_clear(struct config *config, enum setting_id id);

void config_print_help(void);

/* In the syntax of the file. */
void config_print(const struct config *config);

/* Whether the two would print differently. */
bool setting_differs(const struct config *a, const struct config *b, enum setting_id id);

/* By enum datapath_kind. */
extern const char *const config_datapaths[DATAPATH_USER + 1];

#endif
