/* SPDX-License-Identifier: BSD-2-Clause */
/* Parses the configuration file, with inih. */
#ifndef CONFIG_FILE_H
#define CONFIG_FILE_H

#include "config/config.h"

/* Applies the contents of a configuration file. Returns false after logging every fault. */
bool config_apply_text(struct config *config, struct text *text);

#endif
