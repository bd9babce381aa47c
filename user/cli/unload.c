// SPDX-License-Identifier: BSD-2-Clause
/* vine unload: removes the kernel datapath that a dead daemon left pinned. */
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/rundir.h"
#include "cli/cli.h"
#include "datapath/datapath.h"

static int unload(const char *pin_dir)
{
	int err = datapath_unload(pin_dir);

	if (!err)
		log_info("unloaded %s", pin_dir);
	else if (err == -ENOENT)
		log_info("nothing is pinned in %s", pin_dir);
	else if (err == -EBUSY)
		log_error("a running daemon uses %s; stop it, and it unloads by itself", pin_dir);
	return err && err != -ENOENT ? CLI_FAILED : CLI_DONE;
}

static int run(struct cli *cli)
{
	char host[VINE_MAX_NAME + 1] = "", path[PATH_MAX];
	const char *pin_dir = NULL, *name = NULL;
	int option;

	while ((option = cli_option(cli)))
		*(option == 'p' ? &pin_dir : &name) = optarg;
	if (cli_at_most(cli, 0))
		return CLI_USAGE;
	if (pin_dir && name)
		return cli_usage(cli, "give --pin-dir or --name, not both");
	if (pin_dir)
		return *pin_dir ? unload(pin_dir) : cli_usage(cli, "--pin-dir is empty");
	if (!name) {
		gethostname(host, sizeof(host));
		name = host;
	}
	if (!*name || strchr(name, '/') || pindir_default(path, sizeof(path), name))
		return cli_usage(cli, "\"%.64s\" is no node's name", name);
	return unload(path);
}

static const struct option options[] = {
	{ "pin-dir", required_argument, NULL, 'p' },
	{ "name", required_argument, NULL, 'n' },
	CLI_COMMON_OPTIONS,
};

const struct command command_unload = {
	.name = "unload",
	.summary = "remove the kernel datapath that a dead daemon left",
	.help = "Usage: vine unload [--pin-dir DIR | --name NAME]\n"
		"Detach and unpin the programs and maps that a dead daemon left. It takes root.\n"
		"\n"
		"  --pin-dir DIR  the directory that the daemon was given\n"
		"  --name NAME    the default directory of that node (the host name by default)\n"
		"\n"
		"Example:\n"
		"  sudo vine unload --name relay-1\n",
	.options = options,
	.run = run,
};
