// SPDX-License-Identifier: BSD-2-Clause
/* vine: finds the subcommand and runs it. */
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/text.h"
#include "cli/cli.h"

static const struct command *const commands[] = {
	&command_pub,	 &command_sub,	  &command_request, &command_reply,
	&command_status, &command_peers,  &command_routes,  &command_top,
	&command_trace,	 &command_doctor, &command_keygen,  &command_unload,
};

static int help(void)
{
	puts("Usage: vine [COMMAND] [OPTION]...\n"
	     "Publish, subscribe and inspect through the Grapevine daemon on this host.\n");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %-9s%s\n", commands[i]->name, commands[i]->summary);
	puts("\n"
	     "  --run-dir DIR  where the daemon's socket is ($VINE_RUN_DIR, or /run/vine)\n"
	     "  --help         this text, or after a command that command's\n"
	     "  --version      the version\n"
	     "\n"
	     "Examples:\n"
	     "  vine sub prices/eur/bid\n"
	     "  vine pub prices/eur/bid 1.0842\n"
	     "  vine status --json\n"
	     "\n"
	     "Exit status: 0 done, 1 failed, 2 wrong usage.");
	return cli_close_stdout();
}

static const struct command *find_command(const char *name)
{
	const char *names[ARRAY_SIZE(commands)];

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (!strcmp(name, commands[i]->name))
			return commands[i];
		names[i] = commands[i]->name;
	}
	log_error("unknown command \"%.64s\"; did you mean \"%s\"? See vine --help", name,
		  text_nearest(name, names, ARRAY_SIZE(names)));
	return NULL;
}

static bool is_help(const char *word)
{
	return !strcmp(word, "--help") || !strcmp(word, "-h");
}

/* Removes the first argument that is no option, and returns it. NULL if there is none. */
static const char *take_word(struct cli *cli)
{
	for (int i = 1; i < cli->argc && !is_help(cli->argv[i]); i++) {
		const char *word = cli->argv[i];

		if (word[0] != '-') {
			memmove(&cli->argv[i], &cli->argv[i + 1],
				(size_t)(cli->argc-- - i) * sizeof(word));
			return word;
		}
		i += !strcmp(word, "--run-dir");
	}
	return NULL;
}

static bool asks_for_help(const struct cli *cli)
{
	for (int i = 1; i < cli->argc; i++) {
		if (is_help(cli->argv[i]))
			return true;
	}
	return false;
}

/*
 * If a standard descriptor is closed, the socket to the daemon could get its number. So this fills
 * the slot with /dev/null, opened the wrong way round so that using it still fails.
 */
static void hold_standard_descriptors(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
		if (fcntl(fd, F_GETFD) < 0)
			open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
	}
}

int main(int argc, char **argv)
{
	struct cli cli = { .argc = argc, .argv = argv };
	const char *name = take_word(&cli);
	bool help_command = name && !strcmp(name, "help");
	int status;

	hold_standard_descriptors();
	signal(SIGPIPE, SIG_IGN);
	if (help_command)
		name = take_word(&cli);
	if (!name && (help_command || asks_for_help(&cli)))
		return help();
	cli.command = name ? find_command(name) : &command_status;
	if (!cli.command)
		return CLI_USAGE;
	if (help_command) {
		fputs(cli.command->help, stdout);
		return cli_close_stdout();
	}
	status = cli.command->run(&cli);
	vine_close(cli.vine);
	return status;
}
