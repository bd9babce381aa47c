/* SPDX-License-Identifier: BSD-2-Clause */
/* Makes the client socket: one daemon to a run directory, and closed to other users. */
#ifndef SERVER_NATIVE_LISTENER_H
#define SERVER_NATIVE_LISTENER_H

#include <sys/un.h>

#include "server/native/clients.h"

struct listener {
	struct sockaddr_un addr;
	int lock_fd;
	int fd;
};

/* Logs why it fails. */
int listener_open(struct listener *listener, const struct clients_config *config);
void listener_close(struct listener *listener);

#endif
