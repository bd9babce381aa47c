/* SPDX-License-Identifier: BSD-2-Clause */
/* Sends a message to any node, by whichever way reaches it. */
#ifndef OVERLAY_PEERS_SEND_H
#define OVERLAY_PEERS_SEND_H

#include "base/contact.h"

struct node;

/* Sends through other nodes if the contact is known to be distant. */
void node_send(struct node *node, const struct contact *to, const struct encoder *msg);

/* The same, and finds out whether it is. */
void node_send_watched(struct node *node, const struct contact *to, const struct encoder *msg);

#endif
