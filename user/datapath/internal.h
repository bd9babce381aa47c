/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of the datapath share. */
#ifndef DATAPATH_INTERNAL_H
#define DATAPATH_INTERNAL_H

#include "datapath/datapath.h"
#include "datapath/interfaces.h"
#include "datapath/udp.h"
#include "vine_rule.h"

/* How long an earlier daemon's peers, links and routes stay. */
#define INHERITANCE_US (10 * SEC)

enum slot_use {
	SLOT_FREE,
	SLOT_OWN,
	SLOT_INHERITED,
};

/* The daemon's copy of a route. Its own next hops come first, and inherited ones after them. */
struct route_entry {
	struct route_key key;
	struct datapath_route_stats stats; /* of user space only */
	bool local, inherited_local;
	bool narrowed;	/* as the kernel was last told */
	bool unwritten; /* the kernel refused the latest change */
	u16 n_own, n_peers;
	u16 *peers;
};

struct keyed_table {
	struct vine_keyed_hop *hops;
	size_t n;
	bool inherited;
};

struct datapath {
	struct datapath_ops ops;
	void *ctx;
	struct udp udp;
	struct vine_counters counters; /* of user space only */
	u64 traffic;
	struct netlink netlink;
	struct interface interfaces[MAX_SERVED];
	u64 interfaces_overflowed;
	char named[DATAPATH_MAX_INTERFACES][IF_NAMESIZE]; /* by --interface */
	size_t n_named;
	bool host_only;		 /* no other host can reach our address */
	struct kernel *kernel;	 /* NULL for the user datapath, */
	struct reason no_kernel; /* and then this says why */

	/* With a kernel datapath, these three are its maps, mapped into our memory. */
	struct vine_state *state;
	struct vine_peer *peers;
	struct vine_link *links;

	struct datapath_peer peer_specs[VINE_MAX_PEERS];
	u8 peer_use[VINE_MAX_PEERS]; /* enum slot_use */
	u8 link_use[VINE_MAX_LINKS];
	u16 next_peer, next_link;
	u64 inheritance_end_us; /* 0 with nothing inherited */

	struct map routes;		/* of struct route_entry */
	bool routes_unwritten;		/* some entry may be */
	struct map narrowings;		/* by route id: a u32, the routes of single streams */
	struct map streams;		/* of struct stream_entry; empty with a kernel datapath */
	struct vine_filter_call marked; /* the latest of our own datagrams in the kernel's filter */
	u64 next_sweep_us;
	struct keyed_table keyed;
};

/* datapath.c */
int reason_set(struct reason *why, int err, const char *fmt, ...) PRINTF_LIKE(3, 4);
struct vine_counters datapath_totals(const struct datapath *dp);
void datapath_tick_at(struct datapath *dp, u64 now_us);

/* tables.c: returns how many. */
u16 peer_set_list(const struct vine_peer_set *set, u16 peers[VINE_MAX_NEXT_HOPS]);

/* forward.c */
void forward_input(void *ctx, const struct path *path, const u8 *buf, size_t len);
void forward_upcall(struct datapath *dp, const struct vine_upcall *upcall);
void forward_probe(struct datapath *dp, u16 index, enum vine_type type, u64 nonce, u32 path);

/* keyed.c: the next hop is a peer in use, or VINE_KEYED_HERE. */
int keyed_next_hop(const struct datapath *dp, const struct order_key *key);
void keyed_want_peers(struct datapath *dp);
void keyed_free(struct datapath *dp);

/* streams.c */
enum vine_novelty streams_mark(struct datapath *dp, u64 stream, u32 seq, u32 now);
void streams_mark_own(struct datapath *dp, const struct datagram *datagram, u32 now);
void streams_sweep(struct datapath *dp, u32 now);
void streams_free(struct datapath *dp);

/* route_entries.c */
struct route_entry *route_entries_match(const struct datapath *dp, u64 id, u64 stream);
void route_entries_rewrite(struct datapath *dp);
void route_entries_inherit(struct datapath *dp);
void route_entries_disinherit(struct datapath *dp);
void route_entries_free(struct datapath *dp);

/* inheritance.c: ending it removes it from the maps, and forgetting it leaves them alone. */
void inheritance_begin(struct datapath *dp);
void inheritance_end(struct datapath *dp);
void inheritance_forget(struct datapath *dp);

/* kernel.c */
int kernel_open(struct datapath *dp, const struct datapath_config *config, struct reason *why);
void kernel_close(struct datapath *dp, bool keep);
int kernel_fd(const struct kernel *kernel);
void kernel_poll(struct datapath *dp);
bool kernel_drain(struct datapath *dp);
void kernel_tick(struct datapath *dp, u64 now_us);

/* kernel_maps.c */
int kernel_route_write(struct kernel *kernel, const struct datapath_route *route, bool narrowed);
void kernel_routes_read(const struct kernel *kernel, datapath_route_fn *fn, void *ctx);
void kernel_counters_add(const struct kernel *kernel, struct vine_counters *sum);
enum vine_novelty kernel_streams_mark(const struct kernel *kernel, struct vine_filter_call call);
void kernel_streams_sweep(const struct kernel *kernel, u32 now);

/* kernel_keyed.c: what is replaced is dp->keyed. */
void kernel_keyed_replace(struct datapath *dp, const struct keyed_table *table);
struct keyed_table kernel_keyed_adopt(struct datapath *dp);

/* xdp.c: why XDP would be of no use on the port, as far as can be told beforehand, or NULL. */
const char *xdp_obstacle(struct netlink *nl, const struct netdev *dev);

/* host.c: the socket has got from a peer what the kernel should have taken. */
void host_note_stray(struct datapath *dp);

/* next_hops.c */
void next_hop_resolve(struct datapath *dp, u16 index);
void next_hop_forget(struct datapath *dp, u16 index);

/* probes.c: these do nothing for the user datapath. A peer is wanted once a route names it. */
void probes_want(struct datapath *dp, u16 index);
void probes_on_echo(struct datapath *dp, u16 index, u64 nonce, u32 path);
void probes_flush(struct datapath *dp);

/* unload.c: whatever would keep data from the user datapath's socket. */
void unload_leftovers(struct datapath *dp, const char *pin_dir);

#endif
