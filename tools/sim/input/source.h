/* SPDX-License-Identifier: BSD-2-Clause */
/* Brings a whole input file into memory as text, whatever its compression and encoding. */
#ifndef SIM_INPUT_SOURCE_H
#define SIM_INPUT_SOURCE_H

#include "base/text.h"

/* The path "-" is standard input. On success the caller ends with text_free(). */
int source_read(struct text *text, const char *path);

#endif
