/* SPDX-License-Identifier: BSD-2-Clause */
/* GosSkip on simulated nodes. With no datapath, each node passes keyed messages on by itself. */
#ifndef SIM_KEYED_H
#define SIM_KEYED_H

#include "overlay/gosskip/gosskip.h"
#include "sim/network.h"

/* A keyed message is this byte, the key, and the message. */
#define SIM_KEYED 0xff

/* Sets node->gosskip. It supplies send_keyed and progress, and the node is the context. */
void keyed_attach(struct sim_node *node, struct gosskip_ops ops);

bool keyed_receive(struct sim_node *to, const u8 *msg, size_t len);

#endif
