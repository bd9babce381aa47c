/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The daemon's settings, from its flags and its configuration file. The struct owns its strings.
 * config.c reads the flags and calls file.c, and both call settings.c.
 */
#ifndef CONFIG_CONFIG_H
#define CONFIG_CONFIG_H

#include "base/addr.h"
#include "base/text.h"
#include "datapath/datapath.h"

#define CONFIG_MAX_JOIN 32

/* A name or a numeric address, without brackets. */
struct config_join {
	char *host;
	u16 port;
};

struct config {
	char *name;
	char *site;	       /* or NULL */
	struct addr listen;    /* :: for all addresses */
	struct addr advertise; /* unspecified to let peers use the address that they see */
	struct config_join join[CONFIG_MAX_JOIN];
	size_t n_join;
	char *key_file; /* NULL with --insecure */
	bool insecure;
	enum datapath_kind datapath;
	char *interfaces[DATAPATH_MAX_INTERFACES];
	size_t n_interfaces;
	bool leaf;
	u32 table_size;
	u64 gossip_interval_us;
	u32 bandwidth_mbit; /* 0 for the link's speed */
	size_t history_bytes;
	char *run_dir;
	char *pin_dir;
	struct addr metrics;   /* port 0 for none */
	struct addr nats;      /* port 0 for none */
	char *nats_token_file; /* or NULL */
	char *group;	       /* or NULL */
	bool debug;
	bool check;  /* validate and exit */
	bool reload; /* have the running daemon reload, and exit */

	/* The command line, borrowed, so that a reload can apply it again. */
	int argc;
	char **argv;
};

enum config_result {
	CONFIG_OK,
	CONFIG_ANSWERED, /* --help or --version */
	CONFIG_BAD_FILE,
	CONFIG_BAD_USAGE,
};

/*
 * Logs what is wrong on stderr, and with --check lists the settings on stdout. It may be called
 * again to reread the file. Call config_free() after CONFIG_OK.
 */
enum config_result config_load(struct config *config, int argc, char **argv);
void config_free(struct config *config);

/* The settings that concern the datapath. The result borrows the config's strings. */
struct datapath_config config_datapath(const struct config *config);

#endif
