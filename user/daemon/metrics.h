/* SPDX-License-Identifier: BSD-2-Clause */
/* Serves the node's status to Prometheus. No label grows with topics or peers. */
#ifndef DAEMON_METRICS_H
#define DAEMON_METRICS_H

struct daemon;
struct http;

/* Listens where the configuration says, if anywhere, until http_close(). Logs why it fails. */
int metrics_open(struct http **out, struct daemon *daemon);

#endif
