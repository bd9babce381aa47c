/* SPDX-License-Identifier: BSD-2-Clause */
/* Probes the nodes that reach.h watches, directly and through others, and judges the answers. */
#ifndef OVERLAY_PEERS_PROBES_H
#define OVERLAY_PEERS_PROBES_H

#include "overlay/peers/reach.h"

/* As overlay_unreachable(). */
size_t probes_list_unreachable(const struct node *node, struct overlay_distant *nodes, size_t max);

/* Sends the probes that are due. Run it by reach.timer_us. */
void probes_run(struct node *node, bool new_round);
bool probes_receive(struct node *node, const struct contact *from, struct decoder *d);

#endif
