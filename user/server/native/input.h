/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Cuts what a client sends into frames, and acts on them in order. A client is not read while the
 * daemon refuses its events, nor while it waits for a large buffer.
 */
#ifndef SERVER_NATIVE_INPUT_H
#define SERVER_NATIVE_INPUT_H

#include "server/native/private.h"

/* The callback of a client's read event. */
void input_readable(evutil_socket_t fd, short what, void *arg);

/* Goes on with the input of a client that was stalled. */
void input_resume(struct client *client);

#endif
