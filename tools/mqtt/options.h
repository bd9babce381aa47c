/* SPDX-License-Identifier: BSD-2-Clause */
/* The flags of vine-mqtt. The strings are the command line's, but for the password. */
#ifndef MQTT_OPTIONS_H
#define MQTT_OPTIONS_H

#include "base/parse.h"

#define MAX_PATTERNS 256

struct patterns {
	const char *list[MAX_PATTERNS];
	size_t count;
};

struct bridge_options {
	struct host_port broker;
	struct patterns from_mqtt, to_mqtt;
	int qos;
	const char *user;
	char *password;
	bool tls;
	const char *ca_file, *cert_file, *key_file;
	const char *run_dir;
};

/* Exits after --help, --version or a mistake. */
void options_parse(struct bridge_options *options, int argc, char **argv);

#endif
