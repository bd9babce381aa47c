/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Follows a topic's routes from daemon to daemon, for `vine trace`. A probe floods as an event
 * would, and each node's answer goes back along the path by which the probe first reached it.
 */
#ifndef DAEMON_TRACER_H
#define DAEMON_TRACER_H

#include <jansson.h>

#include "base/contact.h"

#define MESSAGE_PROBE 193
#define MESSAGE_TRACED 194

struct daemon;
struct tracer;

struct tracer *tracer_new(struct daemon *daemon);
void tracer_free(struct tracer *tracer);

/* Returns the answers so far. Starts a new trace if the last was returned complete, or stalled. */
json_t *tracer_query(struct tracer *tracer, const char *topic);

/* Returns false for a malformed message. */
bool tracer_receive(struct tracer *tracer, u64 from, const u8 *msg, size_t len);

#endif
