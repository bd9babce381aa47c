/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives up the capabilities that only starting needed. */
#ifndef DAEMON_PRIVILEGES_H
#define DAEMON_PRIVILEGES_H

struct datapath;

/* The key file, if not NULL, stays readable for SIGHUP. Logs why it fails. */
int privileges_drop(const struct datapath *dp, const char *key_file);

#endif
