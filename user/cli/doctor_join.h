/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * vine doctor's check of the join nodes. It sends each a hello with the cluster key, and reads the
 * answer. It never completes the handshake, so no session is made.
 */
#ifndef CLI_DOCTOR_JOIN_H
#define CLI_DOCTOR_JOIN_H

#include "cli/doctor_verdict.h"

void doctor_check_join_nodes(struct doctor *doctor);

#endif
