/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Lists the members that share no version of the protocol with this node, so that it can name them
 * to the operator.
 *
 * Anyone can replay a hello, from any address. So a member is listed only once its welcome has
 * echoed a fresh challenge of ours. If we have not dialled the member, we send an inquiry to get
 * that welcome. An inquiry's challenge is a token, so asking takes no memory.
 */
#ifndef SESSION_INCOMPATIBLE_H
#define SESSION_INCOMPATIBLE_H

#include "session/channel.h"

/* For an authentic handshake with no version in common. */
enum refusal incompatible_on_handshake(struct sessions *s, const struct path *path,
				       const struct handshake *handshake);

/* A channel has opened, so forgets whoever was listed at its address. */
void incompatible_on_session(struct sessions *s, const struct channel *channel);

/* Asks the listed members again, and forgets those that have stopped answering. */
void incompatible_sweep(struct sessions *s);

#endif
