// SPDX-License-Identifier: BSD-2-Clause
/* vine keygen: a new cluster key. */
#include <string.h>

#include "base/keyfile.h"
#include "cli/cli.h"

static int run(struct cli *cli)
{
	bool to_stdout;

	cli_option(cli);
	if (cli_at_most(cli, 1))
		return CLI_USAGE;
	to_stdout = !cli->argc || !strcmp(cli->argv[0], "-");
	return keyfile_generate(to_stdout ? NULL : cli->argv[0]) ? CLI_FAILED : CLI_DONE;
}

static const struct option options[] = { CLI_COMMON_OPTIONS };

const struct command command_keygen = {
	.name = "keygen",
	.summary = "make a cluster key",
	.help = "Usage: vine keygen [FILE]\n"
		"Write a new cluster key to a new file of mode 0600, or to stdout.\n"
		"\n"
		"Example:\n"
		"  vine keygen cluster.key && vined --key-file cluster.key\n",
	.options = options,
	.run = run,
};
