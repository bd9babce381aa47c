/* SPDX-License-Identifier: BSD-2-Clause */
/* Asks an interface's driver about itself, by ethtool's ioctl on any socket. */
#ifndef DATAPATH_DRIVER_H
#define DATAPATH_DRIVER_H

#include "datapath/netdev.h"

struct driver {
	char name[32];
	bool known;	  /* we have read its source, and it can transmit from XDP */
	const char *hint; /* its conditions for XDP, shown if it refuses without a reason */
	u32 speed_mbit;	  /* 0 if it does not tell */
	u32 tx_ring;	  /* slots in the transmit ring, or 0 */
	u32 xdp_cpus;	  /* XDP's copies leave only from CPUs with a lower number */
	const char *const *loss_counters; /* NULL-terminated patterns of names, or NULL */
};

struct driver driver_of(int fd, const struct netdev *dev);

/* The XDP frames that the driver has dropped, or all its transmit drops if it does not tell. */
u64 driver_losses(int fd, const struct netdev *dev, const struct driver *driver);

#endif
