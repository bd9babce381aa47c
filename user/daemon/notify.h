/* SPDX-License-Identifier: BSD-2-Clause */
/* Tells the service manager how the daemon is doing, as sd_notify(3) describes. */
#ifndef DAEMON_NOTIFY_H
#define DAEMON_NOTIFY_H

/* Does nothing without $NOTIFY_SOCKET, and logs a failure. */
void notify(const char *state);

#endif
