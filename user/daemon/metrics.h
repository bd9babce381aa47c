/* SPDX-License-Identifier: BSD-2-Clause */
/* Serves the node's status to Prometheus. No label grows with topics or peers. */
#ifndef DAEMON_METRICS_H
#define DAEMON_METRICS_H

struct daemon;
struct metrics;

/* Listens where the configuration says, if anywhere. Logs why it fails. */
int metrics_open(struct metrics **out, struct daemon *daemon);

/* Takes NULL too. */
void metrics_close(struct metrics *metrics);

#endif
