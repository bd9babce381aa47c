/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of the kernel datapath share: its programs, maps and attachments. */
#ifndef DATAPATH_KERNEL_H
#define DATAPATH_KERNEL_H

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "datapath/internal.h"
#include "datapath/pins.h"

#include "bpf/tc.skel.h"
#include "bpf/xdp.skel.h"

/* An interface's XDP program. */
struct xdp_hook {
	struct xdp_bpf *bpf; /* NULL when the interface has TC alone */
	int link_fd;
	u32 link_id;
	u64 tx_dropped; /* the interface's count when last seen */
};

struct kernel {
	struct tc_bpf *bpf; /* owns the shared maps */
	u32 tc_id;
	struct xdp_hook hooks[DATAPATH_MAX_INTERFACES];
	struct pins pins;
	bool adopted;
	bool keyed_unwritten; /* so the kernel hands all keyed data up */

	int epoll_fd;
	struct ring_buffer *ring;
	unsigned int ring_budget;

	struct netlink events;
	struct addr neighbours[VINE_MAX_PEERS]; /* the peer itself, or its router */
	u64 next_refresh_us;
};

/* kernel_maps.c */
int kernel_maps_load(struct datapath *dp, struct reason *why);
int kernel_maps_pin(const struct kernel *kernel);
void kernel_maps_free(struct datapath *dp);
int kernel_maps_share(const struct kernel *kernel, struct bpf_object *with);
int kernel_map_update(int fd, const void *key, const void *value);
int kernel_load_failure(struct reason *why, int err, const char *program);

/* xdp.c */
int xdp_attach(struct datapath *dp, size_t interface, struct reason *why);
int xdp_pin(const struct datapath *dp, size_t interface);
void xdp_release(struct xdp_hook *hook);

/* Turns XDP off and on as its frames stop and start leaving, and counts those that were lost. */
void xdp_watch(struct datapath *dp, size_t interface);

/* next_hops.c */
int next_hops_open(struct datapath *dp);
void next_hops_refresh(struct datapath *dp);
void next_hops_follow(struct datapath *dp);

#endif
