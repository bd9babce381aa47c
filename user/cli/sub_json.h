/* SPDX-License-Identifier: BSD-2-Clause */
/* The lines of vine sub --json. */
#ifndef CLI_SUB_JSON_H
#define CLI_SUB_JSON_H

#include "client/vine.h"

/* Writes an event or a gap to stdout. */
void sub_json_print(const struct vine_event *event);

#endif
