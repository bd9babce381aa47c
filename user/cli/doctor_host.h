/* SPDX-License-Identifier: BSD-2-Clause */
/* vine doctor's checks of this host: its kernel, capabilities, bpffs, drivers, MTUs and ports. */
#ifndef CLI_DOCTOR_HOST_H
#define CLI_DOCTOR_HOST_H

#include "cli/doctor_verdict.h"

/* Checks what a new daemon would find. */
void doctor_check_host(struct doctor *doctor);
void doctor_check_ports(struct doctor *doctor);

/* These judge what a running daemon reports that it found. ctx is the struct doctor. */
void doctor_check_loaded(struct doctor *doctor, bool loaded, bool pinned);
void doctor_check_interface(void *ctx, const struct datapath_interface *interface);

#endif
