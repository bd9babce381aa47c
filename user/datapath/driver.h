/* SPDX-License-Identifier: BSD-2-Clause */
/* Asks an interface's driver about itself, by ethtool's ioctl on any socket. */
#ifndef DATAPATH_DRIVER_H
#define DATAPATH_DRIVER_H

#include "datapath/netdev.h"

struct driver {
	char name[32];
	bool known;	  /* its source has been read, and it transmits from XDP */
	const char *hint; /* what it wants for XDP, should it refuse without a reason */
	u32 speed_mbit;	  /* 0 if it does not tell */
	u32 tx_ring;	  /* likewise */
	u32 xdp_cpus;	  /* XDP's copies leave only from CPUs with a lower number */
	const char *const *loss_counters; /* patterns up to a NULL, or NULL if it has none */
};

struct driver driver_of(int fd, const struct netdev *dev);

/* The frames that XDP has lost there. Without counters for that, all its transmit drops. */
u64 driver_losses(int fd, const struct netdev *dev, const struct driver *driver);

#endif
