/* SPDX-License-Identifier: BSD-2-Clause */
/* The callbacks by which the daemon's parts reach each other. Their context is the daemon. */
#ifndef DAEMON_WIRING_H
#define DAEMON_WIRING_H

#include "daemon/daemon.h"
#include "delivery/delivery.h"
#include "overlay/overlay.h"
#include "server/native/clients.h"
#include "session/sessions.h"

extern const struct datapath_ops daemon_datapath_ops;
extern const struct sessions_ops daemon_sessions_ops;
extern const struct overlay_ops daemon_overlay_ops;
extern const struct delivery_ops daemon_delivery_ops;
extern const struct clients_ops daemon_clients_ops;

/* The overlay's trace, with --debug. */
void daemon_trace(void *ctx, const struct contact *peer, const char *text);

/* The route table's observer. */
void daemon_on_route(void *ctx, const struct route *before, const struct route *after);

/* Carries the route table's changes to the datapath. */
void daemon_apply_routes(struct daemon *daemon);

/* Gives the keys to all parts, the datapath included. */
void daemon_set_keys(struct daemon *daemon, const struct keyring *keyring);

#endif
