/* SPDX-License-Identifier: BSD-2-Clause */
/* Shows how far a long run has come: one line on a terminal, and nothing elsewhere. */
#ifndef SIM_PROGRESS_H
#define SIM_PROGRESS_H

#include "base/base.h"

/* Cheap enough to call often: it draws a few times a second. */
void progress(const char *fmt, ...) PRINTF_LIKE(1, 2);
void progress_clear(void);

#endif
