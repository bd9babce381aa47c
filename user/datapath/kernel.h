/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of the kernel datapath share: its programs, maps and attachments. */
#ifndef DATAPATH_KERNEL_H
#define DATAPATH_KERNEL_H

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "datapath/driver.h"
#include "datapath/internal.h"
#include "datapath/ipsec.h"
#include "datapath/pins.h"
#include "datapath/egress.h"

#include "bpf/tc.skel.h"
#include "bpf/xdp.skel.h"

/* Linux 6.6's, which Debian 12's headers lack. */
#define TCX_INGRESS ((enum bpf_attach_type)46)

/* One loaded XDP program. It outlives its port, as the daemon soon gives up the right to load. */
struct xdp_hook {
	struct xdp_bpf *bpf;	/* NULL until it is loaded */
	struct interface *port; /* NULL while it is spare */
	int bpf_link_fd;
	u32 prog_id;
	struct driver driver;

	/* xdp_budget.c */
	u64 losses;	 /* the driver's count when last read */
	u64 rest_end_us; /* until then TC does the work */
	u64 rest_us;	 /* how long the next rest is */
};

/* What is known of the paths to one peer. Each set is of VINE_PATH_* bits. */
struct peer_paths {
	struct egress egress;
	bool wanted; /* some route has named it */
	u16 paths;   /* that should lead there */
	u16 failed;  /* whose probes were lost while others came through */

	u16 awaited;
	u16 to_probe; /* at the next flush */
	bool answered;
	u8 misses;
	u64 nonce;
	u64 probed_us;
};

struct kernel {
	struct tc_bpf *bpf; /* owns the shared maps */
	u32 tc_id;
	bool has_tcx;
	const char *no_xdp; /* why none is wanted, or NULL */
	struct xdp_hook hooks[VINE_MAX_PORTS];
	struct pins pins;
	bool adopted;
	bool started;	      /* the pins are ours */
	bool keyed_unwritten; /* so the kernel hands all keyed data up */

	int epoll_fd;
	struct ring_buffer *ring;
	unsigned int ring_budget;

	struct netlink events;
	struct ipsec ipsec;
	struct peer_paths peer_paths[VINE_MAX_PEERS];
	bool probes_due;
	u16 last_probed;   /* peers take turns at routine probes */
	u16 proved_ports;  /* the XDP paths that some probe has come through */
	u32 stray_ifindex; /* by which data came though it is not served, or 0 */
	u64 next_refresh_us;
	struct vine_counters at_last_tick;
};

/* kernel_maps.c */
int kernel_maps_load(struct datapath *dp, struct reason *why);
int kernel_maps_pin(const struct kernel *kernel);
void kernel_maps_free(struct datapath *dp);
int kernel_maps_share(const struct kernel *kernel, struct bpf_object *with);
int kernel_map_update(int fd, const void *key, const void *value);
int kernel_load_failure(struct reason *why, int err, const char *program);

/* host.c */
int host_open(struct datapath *dp, struct reason *why);
void host_follow(struct datapath *dp);
void host_follow_ipsec(struct datapath *dp);
void host_tick(struct datapath *dp, u64 now_us);

/* tc.c */
void tc_open(struct kernel *kernel);

/* Attaches the program, unless it is attached. Returns whether it did. */
bool tc_ensure(struct datapath *dp, struct interface *interface);

/* Goes ahead of the interface's other programs. Returns whether any was in front. */
bool tc_go_first(struct datapath *dp, struct interface *interface);

/* A link that is not pinned detaches here, and so for XDP. */
void tc_release(struct interface *interface);

/* xdp.c */
void xdp_ensure(struct datapath *dp, struct interface *port, u64 now_us);
void xdp_load_spare(struct kernel *kernel);
void xdp_release(struct interface *port);

static inline struct vine_port *xdp_settings(const struct xdp_hook *hook)
{
	return &hook->bpf->bss->port;
}

/* The port's VINE_PATH_XDP() while XDP forwards there, and else 0. */
static inline u16 xdp_path(const struct interface *port)
{
	return port->hook ? (u16)xdp_settings(port->hook)->path : 0;
}

/* xdp_budget.c */
void xdp_budget_begin(struct datapath *dp, struct xdp_hook *hook);

/* Follows the driver's ring, channels and speed, which may have been changed. */
void xdp_budget_refresh(struct datapath *dp, struct xdp_hook *hook);

/* Counts the copies that the driver has lost, and makes the budget smaller or larger. */
void xdp_budget_review(struct datapath *dp, struct xdp_hook *hook, u64 now_us);

/* next_hops.c */
void next_hops_resolve(struct datapath *dp);

/* Those behind a neighbour whose entry, or whose place in a bridge, an event has changed. */
void next_hops_follow(struct datapath *dp, const struct nlmsghdr *event);

/* probes.c: probes these paths afresh, if the peer is wanted. */
void probes_begin(struct datapath *dp, u16 index, u16 paths);
void probes_tick(struct datapath *dp, u64 now_us);

/* report.c: logs each interface whose datapath has changed. */
void report_changes(struct datapath *dp);

/* Why XDP is not attached below an interface that has TC, or NULL if it is. */
const char *report_no_xdp(const struct datapath *dp, const struct interface *interface);

#endif
