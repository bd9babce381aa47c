/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Prints the verdict on each check of vine doctor. The command is in doctor.c, which calls the
 * checks in doctor_host.c and doctor_join.c.
 */
#ifndef CLI_DOCTOR_VERDICT_H
#define CLI_DOCTOR_VERDICT_H

#include "config/config.h"

enum verdict {
	VERDICT_OK,
	VERDICT_WARN, /* the node works, but not at its best */
	VERDICT_FAIL,
};

struct doctor {
	struct config config; /* of the daemon that runs, or of the one that would start */
	bool failed;
};

void doctor_say(struct doctor *doctor, enum verdict verdict, const char *subject, const char *fmt,
		...) PRINTF_LIKE(4, 5);

#endif
