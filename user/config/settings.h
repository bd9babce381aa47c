/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of settings, from which the flags, the file, --help and --check are all derived. To be
 * parsed, a new setting needs only a member in struct config and an entry in the table.
 */
#ifndef CONFIG_SETTINGS_H
#define CONFIG_SETTINGS_H

#include <stdio.h>

#include "config/config.h"

#define MAX_SETTINGS 32

/* How a setting's value is parsed, stored and printed. */
enum setting_type {
	SETTING_SWITCH,
	SETTING_STRING,
	SETTING_PATH, /* in a file, a relative one starts at the file's directory */
	SETTING_NUMBER,
	SETTING_DURATION,
	SETTING_SIZE,
	SETTING_ADDRESS,
	SETTING_ADVERTISE,
	SETTING_DATAPATH,
	SETTING_JOIN_LIST,
	SETTING_INTERFACE_LIST,
};

struct setting {
	const char *name;
	const char *argument; /* its placeholder in --help; NULL for a switch */
	const char *help;
	const char *expected; /* follows "expected" in an error */
	const char *initial;  /* NULL if the default is nothing, or depends on the host */

	size_t offset;			     /* of the value in struct config */
	u64 min, max;			     /* for a number, a duration or a size */
	bool (*is_valid)(const char *value); /* for a string */
	enum setting_type type;
	u16 default_port; /* for an address; 0 if the value must name a port */
	bool reloads;	  /* apply() in daemon/reload.c handles it, so no restart is asked for */
};

extern const struct setting settings[];
extern const size_t n_settings;

#define settings_for_each(s) \
	for (const struct setting *(s) = settings; (s) < settings + n_settings; (s)++)

/* Accepts the spellings of text_same_word(). Returns NULL for an unknown name. */
const struct setting *setting_find(const char *name);

/* A list may be given several times, and each value adds to it. */
static inline bool setting_is_list(const struct setting *setting)
{
	return setting->type == SETTING_JOIN_LIST || setting->type == SETTING_INTERFACE_LIST;
}

/* Returns false after logging the fault. The message starts with `where`: "--" or "FILE:LINE: ". */
bool setting_apply(const struct setting *setting, struct config *config, const char *value,
		   const char *where);

/* Frees a string, or empties a list. It leaves the other types alone. */
void setting_free(const struct setting *setting, struct config *config);

/* Writes the setting in the syntax of the file, or nothing if it has no value. */
void setting_print(const struct setting *setting, const struct config *config, FILE *out);

bool setting_differs(const struct setting *setting, const struct config *a, const struct config *b);

/* The names of enum datapath_kind. */
extern const char *const config_datapaths[DATAPATH_USER + 1];

#endif
