// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/reload.h"

#include <sodium.h>
#include <stdlib.h>

#include "base/log.h"
#include "client/vine.h"
#include "config/settings.h"
#include "daemon/wiring.h"
#include "session/joiner.h"

#define PATIENCE_MS 30000
#define UNCHANGED "not reloaded: the keys and the join list stay as they were"

/* Only keys and join nodes are reloaded, so they must suit the settings that the node runs with. */
static bool suits(const struct daemon *daemon, const struct config *config)
{
	if (config->insecure && !daemon->keyring.insecure)
		log_error(
			"the configuration now says insecure; restart the daemon to let anyone in");
	else if (daemon->config->leaf && !config->n_join)
		log_error("this node runs as a leaf, which needs join nodes; list one, or restart");
	else
		return true;
	return false;
}

static void warn_of_other_changes(const struct config *running, const struct config *config)
{
	settings_for_each(setting) {
		if (!setting->reloads && setting_differs(setting, running, config))
			log_warn("the setting '%s' has changed; restart the daemon to apply it",
				 setting->name);
	}
}

static bool apply(struct daemon *daemon, const struct config *config)
{
	struct keyring keyring;
	bool ok = suits(daemon, config) && keyring_load(&keyring, config->key_file);

	if (ok) {
		daemon_set_keys(daemon, &keyring);
		joiner_set_list(daemon->joiner, config->join, config->n_join);
		keyring_warn_if_insecure(&keyring, config->key_file);
		warn_of_other_changes(daemon->config, config);
		log_info("reloaded: keys %zu, join nodes %zu", keyring.n_keys, config->n_join);
	}
	sodium_memzero(&keyring, sizeof(keyring));
	return ok;
}

bool reload(struct daemon *daemon)
{
	struct config config;
	bool ok = config_load(&config, daemon->config->argc, daemon->config->argv) == CONFIG_OK;

	if (ok) {
		ok = apply(daemon, &config);
		config_free(&config);
	}
	if (!ok)
		log_warn(UNCHANGED);
	return ok;
}

bool reload_request(const char *run_dir)
{
	struct vine *vine = vine_new();
	char *answer = NULL;
	bool ok = false;

	if (!vine)
		log_error("out of memory");
	else if (vine_connect(vine, run_dir, PATIENCE_MS) ||
		 vine_query(vine, QUERY_RELOAD, NULL, &answer, PATIENCE_MS))
		log_error("%s", vine_error(vine));
	else if (strcmp(answer, "true") != 0)
		log_error(UNCHANGED "; the daemon's log says why");
	else
		ok = true;
	free(answer);
	vine_close(vine);
	return ok;
}
