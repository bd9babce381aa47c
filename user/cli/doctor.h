/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of `vine doctor` share. */
#ifndef CLI_DOCTOR_H
#define CLI_DOCTOR_H

#include "config/config.h"

enum verdict {
	VERDICT_OK,
	VERDICT_WARN, /* it works, but not at its best */
	VERDICT_FAIL,
};

struct doctor {
	struct config config;
	bool failed;
};

void doctor_say(struct doctor *doctor, enum verdict verdict, const char *subject, const char *fmt,
		...) PRINTF_LIKE(4, 5);

/* doctor_host.c: the kernel, capabilities, bpffs, drivers and MTUs that a new daemon would find. */
void doctor_check_host(struct doctor *doctor);

/* The same, as a running daemon has found them. */
void doctor_check_loaded(struct doctor *doctor, bool loaded, bool pinned);
void doctor_check_interface(void *ctx, const struct datapath_interface *interface);

/* Whether a new daemon could have them. */
void doctor_check_ports(struct doctor *doctor);

/* doctor_join.c: shakes hands with each join node, as the daemon would. */
void doctor_greet_join_nodes(struct doctor *doctor);

#endif
