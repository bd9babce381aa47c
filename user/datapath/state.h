/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The state that the files of the datapath share. A file calls only those named after it:
 *
 *	datapath                                          the entry points
 *	kernel, unload                                    start and stop the kernel datapath
 *	forward, inheritance, host, report                handle input, restarts and the host
 *	route_entries, keyed, streams, counters, tables   keep the tables
 *	next_hops, probes, copy                           find and prove the paths to a peer
 *	tc, xdp, xdp_budget, kernel_maps, interfaces      load and attach the programs
 *	egress, udp, driver, netdev, ipsec, tc_filter,    wrap Linux, and use none of this state
 *	pins, netlink
 */
#ifndef DATAPATH_STATE_H
#define DATAPATH_STATE_H

#include "datapath/driver.h"
#include "datapath/egress.h"
#include "datapath/interfaces.h"
#include "datapath/ipsec.h"
#include "datapath/pins.h"
#include "vine_rule.h"

enum slot_use {
	SLOT_FREE,
	SLOT_OWN,
	SLOT_INHERITED, /* from an earlier daemon */
};

struct keyed_table {
	struct vine_keyed_hop *hops;
	size_t n;
	bool inherited;
};

/*
 * One loaded XDP program. It is kept for reuse when its port goes, because the daemon gives up the
 * right to load programs once it has started.
 */
struct xdp_hook {
	struct xdp_bpf *bpf;	    /* NULL until it is loaded */
	struct vine_port *settings; /* the program's global variable, mapped into our memory */
	struct interface *port;	    /* NULL while the program is spare */
	int bpf_link_fd;
	u32 prog_id;
	struct driver driver;

	/* xdp_budget.c */
	u64 losses;	 /* the driver's count when last read */
	u64 rest_end_us; /* until then XDP leaves everything to TC */
	u64 rest_us;	 /* how long the next rest is */
};

/* What is known of the paths to one peer. Each u16 is a set of VINE_PATH_* bits. */
struct peer_paths {
	struct egress egress;
	bool wanted; /* a route or the keyed table has named the peer, so it is probed */
	u16 paths;   /* those that should reach the peer, going by the host's configuration */
	u16 failed;  /* those whose probes were lost while the socket's came through */

	/* probes.c */
	u16 awaited;   /* those whose echo is outstanding */
	u16 to_probe;  /* at the next flush */
	bool answered; /* the latest probe by the socket was echoed */
	u8 misses;     /* tries in which only the socket's probe was echoed */
	u64 nonce;
	u64 probed_us;
};

/* What only a kernel datapath has: its programs, maps and attachments. */
struct kernel {
	struct tc_bpf *bpf; /* owns the shared maps */
	u32 tc_id;
	bool has_tcx;
	const char *no_xdp; /* why XDP is not wanted on any port, or NULL */
	struct xdp_hook hooks[VINE_MAX_PORTS];
	struct pins pins;
	bool adopted;	      /* the maps are an earlier daemon's */
	bool started;	      /* the earlier daemon's pins have been replaced by ours */
	bool keyed_unwritten; /* the kernel refused the keyed table, and hands all keyed data up */

	int epoll_fd;
	struct ring_buffer *ring;
	unsigned int ring_budget; /* records that may still be read in this poll */

	struct netlink events;
	struct ipsec ipsec;
	struct peer_paths peer_paths[VINE_MAX_PEERS];
	bool probes_due;
	u16 last_probed;  /* peers take turns at routine probes */
	u16 proved_ports; /* the XDP paths that some probe has come through */
	u64 next_refresh_us;
	struct vine_counters at_last_tick;
};

struct datapath {
	struct datapath_ops ops;
	void *ctx;
	struct udp udp;
	struct vine_counters counters; /* of user space only */
	u64 traffic;
	struct netlink netlink;
	struct kernel *kernel;	 /* NULL for the user datapath */
	struct reason no_kernel; /* why kernel is NULL */

	/* interfaces.c */
	struct interface interfaces[MAX_SERVED];
	u64 interfaces_overflowed;
	char named[DATAPATH_MAX_INTERFACES][IF_NAMESIZE]; /* by --interface */
	size_t n_named;
	bool host_only;	      /* no other host can reach our address */
	u32 unserved_ifindex; /* an interface that our traffic takes but we do not serve, or 0 */

	/* With a kernel datapath, these three are its maps, mapped into our memory. */
	struct vine_state *state;
	struct vine_peer *peers;
	struct vine_link *links;

	struct datapath_peer peer_specs[VINE_MAX_PEERS];
	u8 peer_use[VINE_MAX_PEERS]; /* enum slot_use */
	u8 link_use[VINE_MAX_LINKS];
	u16 next_peer, next_link; /* where the search for a free slot starts */
	u64 inheritance_end_us;	  /* 0 with nothing inherited */

	struct map routes;		/* of struct route_entry */
	bool routes_unwritten;		/* the kernel may have refused some entry */
	struct map stream_routes;	/* by route id: a u32 that counts its per-stream routes */
	struct map streams;		/* of struct stream_entry; empty with a kernel datapath */
	struct vine_filter_call marked; /* the latest of our own datagrams in the kernel's filter */
	u64 next_sweep_us;
	struct keyed_table keyed;
};

#endif
