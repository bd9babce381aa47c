// SPDX-License-Identifier: BSD-2-Clause
#include "mqtt/options.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/text.h"
#include "base/topic.h"

#define MQTT_PORT 1883
#define MQTT_TLS_PORT 8883

#define usage_error(fmt, ...) (log_error(fmt "; see vine-mqtt --help", ##__VA_ARGS__), exit(2))

static const char help[] =
	"Usage: vine-mqtt [OPTION]... --both PATTERN\n"
	"Bridges topics between an MQTT 5 broker and the Grapevine daemon on this host.\n"
	"The patterns may have the wildcards + and #, and each of their flags is repeatable.\n"
	"\n"
	"  --from-mqtt PATTERN    publish these messages of the broker's on Grapevine\n"
	"  --to-mqtt PATTERN      publish these events on the broker\n"
	"  --both PATTERN         both of the above\n"
	"  --broker HOST[:PORT]   (localhost, port 1883, or 8883 with TLS)\n"
	"  --qos N                0, 1 or 2, between the bridge and the broker (1)\n"
	"  --user NAME            to log in as\n"
	"  --password-file FILE   its first line is the password\n"
	"  --tls                  trust the system's authorities\n"
	"  --ca-file FILE         trust these instead; implies --tls\n"
	"  --cert-file FILE, --key-file FILE  the bridge's own certificate; implies --tls\n"
	"  --run-dir DIR          where the daemon's socket is\n"
	"  -h, --help, --version\n"
	"\n"
	"Examples:\n"
	"  vine-mqtt --both 'sensors/#'\n"
	"  vine-mqtt --to-mqtt @alice --broker mqtt.example --ca-file ca.pem\n";

static const struct option flags[] = {
	{ "from-mqtt", 1, NULL, 'f' },
	{ "to-mqtt", 1, NULL, 't' },
	{ "both", 1, NULL, 'b' },
	{ "broker", 1, NULL, 'B' },
	{ "qos", 1, NULL, 'q' },
	{ "user", 1, NULL, 'u' },
	{ "password-file", 1, NULL, 'p' },
	{ "tls", 0, NULL, 's' },
	{ "ca-file", 1, NULL, 'a' },
	{ "cert-file", 1, NULL, 'c' },
	{ "key-file", 1, NULL, 'k' },
	{ "run-dir", 1, NULL, 'R' },
	{ "help", 0, NULL, 'h' },
	{ "version", 0, NULL, 'V' },
	{ 0 },
};

static void add_pattern(struct patterns *patterns, const char *pattern)
{
	const char *problem = topic_check_pattern(pattern);

	if (problem)
		usage_error("\"%.64s\": %s", pattern, problem);
	if (patterns->count == MAX_PATTERNS)
		usage_error("there are over %d patterns for one direction", MAX_PATTERNS);
	for (size_t i = 0; i < patterns->count; i++) {
		if (!strcmp(patterns->list[i], pattern))
			return;
	}
	patterns->list[patterns->count++] = pattern;
}

/* A password may start with # and end in a space, so the line is taken as it is. */
static char *read_password(const char *path)
{
	struct text text;
	char *password;

	if (text_read(&text, "password file", path))
		exit(EXIT_FAILURE);
	text.next[strcspn(text.next, "\r\n")] = '\0';
	password = xstrdup(text.next);
	text_free(&text);
	if (!*password) {
		log_error("the first line of %s is empty; put the password there", path);
		exit(EXIT_FAILURE);
	}
	return password;
}

static const char *tls_file(struct bridge_options *options, const char *path)
{
	if (access(path, R_OK)) {
		log_error("cannot read %s: %s", path, strerror(errno));
		exit(EXIT_FAILURE);
	}
	options->tls = true;
	return path;
}

static void take_flag(struct bridge_options *options, int flag, const char *word)
{
	u64 qos;

	switch (flag) {
	case 'f':
	case 't':
	case 'b':
		if (flag != 't')
			add_pattern(&options->from_mqtt, optarg);
		if (flag != 'f')
			add_pattern(&options->to_mqtt, optarg);
		break;
	case 'B':
		if (!parse_host_port(optarg, 0, &options->broker))
			usage_error("--broker '%.64s': expected a host, perhaps with :PORT",
				    optarg);
		break;
	case 'q':
		if (!parse_uint(optarg, 0, 2, &qos))
			usage_error("--qos '%.64s': expected 0, 1 or 2", optarg);
		options->qos = (int)qos;
		break;
	case 'u':
		options->user = optarg;
		break;
	case 'p':
		free(options->password);
		options->password = read_password(optarg);
		break;
	case 's':
		options->tls = true;
		break;
	case 'a':
		options->ca_file = tls_file(options, optarg);
		break;
	case 'c':
		options->cert_file = tls_file(options, optarg);
		break;
	case 'k':
		options->key_file = tls_file(options, optarg);
		break;
	case 'R':
		options->run_dir = optarg;
		break;
	case 'h':
	case 'V':
		fputs(flag == 'h' ? help : "vine-mqtt " VINE_VERSION "\n", stdout);
		exit(EXIT_SUCCESS);
	default:
		usage_error("%.64s %s", word, flag == ':' ? "needs a value" : "is no option");
	}
}

void options_parse(struct bridge_options *options, int argc, char **argv)
{
	*options = (struct bridge_options){ .broker.host = "localhost", .qos = 1 };
	for (int flag; (flag = getopt_long(argc, argv, ":h", flags, NULL)) != -1;)
		take_flag(options, flag, argv[optind - 1]);
	if (optind < argc)
		usage_error("unexpected argument '%.64s' (quote a pattern)", argv[optind]);
	if (!options->from_mqtt.count && !options->to_mqtt.count)
		usage_error("give a pattern with --both, --from-mqtt or --to-mqtt");
	if (!options->cert_file != !options->key_file)
		usage_error("--cert-file and --key-file go together");
	if (options->password && !options->user)
		usage_error("--password-file needs --user");
	if (!options->broker.port)
		options->broker.port = options->tls ? MQTT_TLS_PORT : MQTT_PORT;
}
