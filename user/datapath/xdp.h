/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeps an XDP program on each port whose driver takes one. */
#ifndef DATAPATH_XDP_H
#define DATAPATH_XDP_H

#include "datapath/state.h"

/* Why XDP would be of no use on the port, as far as can be told without trying, or NULL. */
const char *xdp_obstacle(struct netlink *nl, const struct netdev *dev);

/* Attaches a program if it can, and turns its forwarding on or off. Sets port->no_xdp if off. */
void xdp_ensure(struct datapath *dp, struct interface *port, u64 now_us);

/* Loads a program for a port that may come later, while the daemon still has the right to. */
void xdp_load_spare(struct kernel *kernel);
void xdp_unload_all(struct kernel *kernel);

/* Closes the BPF link, which detaches the program unless the link is pinned. */
void xdp_release(struct interface *port);

/* The port's VINE_PATH_XDP() while XDP forwards there, and else 0. */
static inline u16 xdp_path(const struct interface *port)
{
	return port->hook ? (u16)port->hook->settings->path : 0;
}

#endif
