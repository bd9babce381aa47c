/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The datapath moves datagrams: it owns the UDP socket, the BPF programs and their maps, and
 * forwards data by the routes that it is given. It knows nothing of overlays and cannot read a
 * payload. Failures are negative errnos, logged where they arise.
 */
#ifndef DATAPATH_DATAPATH_H
#define DATAPATH_DATAPATH_H

#include "base/addr.h"
#include "base/datagram.h"
#include "base/routes.h"
#include "vine_counters.h"
#include "vine_wire.h"

#define DATAPATH_MAX_INTERFACES 16

struct datapath;

enum datapath_kind {
	DATAPATH_AUTO,
	DATAPATH_XDP,
	DATAPATH_TC,
	DATAPATH_USER,
};

struct datapath_config {
	enum datapath_kind kind;
	struct addr listen; /* :: takes both families */
	const char *interfaces[DATAPATH_MAX_INTERFACES];
	size_t n_interfaces; /* 0 for those that our traffic takes */
	const char *pin_dir;
	bool leaf; /* next hops serve for publishing only */
};

/* Called from datapath_poll() and datapath_drain() only. They may send, publish and change tables.
 */
struct datapath_ops {
	/* Any datagram of our version that is not data, keyed or not. */
	void (*control)(void *ctx, const struct path *path, const u8 *buf, size_t len);

	/* An admitted datagram on a local route. */
	void (*deliver)(void *ctx, const struct datagram *datagram);

	/* An admitted keyed datagram that goes no further. Its route is 0. May be NULL. */
	void (*deliver_keyed)(void *ctx, const struct order_key *key,
			      const struct datagram *datagram);

	/* A datagram with VINE_FLAG_POLL that was only relayed, without its payload. May be NULL.
	 */
	void (*polled)(void *ctx, const struct datagram *datagram);
};

/*
 * Adopts a datapath that an earlier daemon left pinned. Its peers, links and routes go on
 * forwarding beside the new ones, and are removed once the overlay has had time to replace them.
 */
int datapath_open(struct datapath **dp, const struct datapath_config *config,
		  const struct datapath_ops *ops, void *ctx);

/* With keep, a pinned datapath goes on forwarding until its lease ends. */
void datapath_close(struct datapath *dp, bool keep);

/* Detaches and unpins what a dead daemon left. -ENOENT if nothing, -EBUSY if its daemon lives. */
int datapath_unload(const char *pin_dir);

struct datapath_interface {
	const char *name;
	const char *datapath; /* "xdp", "tc" or "user" */
	const char *reason;   /* why not XDP, or not for every next hop; else "" */
	const char *driver;
	u32 mtu;
};

typedef void datapath_interface_fn(void *ctx, const struct datapath_interface *interface);

/* Shows the interfaces that are served and their ports, as attached and working now. */
void datapath_interfaces(struct datapath *dp, datapath_interface_fn *fn, void *ctx);

/*
 * Shows those that a new daemon would serve, and changes nothing. Returns 0 if nothing holds the
 * address, and otherwise more.
 */
int datapath_foresee(const struct datapath_config *config, datapath_interface_fn *fn, void *ctx);

/* NULL if the configuration is for a kernel datapath. */
const char *datapath_why_no_kernel(const struct datapath_config *config);

/* Whether the kernel has our programs, and whether they would last through a restart. */
bool datapath_is_loaded(const struct datapath *dp);
bool datapath_is_pinned(const struct datapath *dp);

/* Readable when datapath_poll() has work. */
int datapath_fd(const struct datapath *dp);

/* Handles a bounded batch of input. */
void datapath_poll(struct datapath *dp);

/* Handles a batch of what the kernel has left without a wake-up. Returns whether there is more. */
bool datapath_drain(struct datapath *dp);

/* Datagrams of streams that the daemon has published, relayed or taken. A jumbo is several. */
u64 datapath_traffic(const struct datapath *dp);

/* Renews the lease and retires old state. Call it about once a second. */
void datapath_tick(struct datapath *dp, u64 now_us);

/* Both queue a copy, which leaves at the latest with datapath_flush(), in order for each peer. */
void datapath_send(struct datapath *dp, const struct path *path, const u8 *buf, size_t len);
void datapath_publish(struct datapath *dp, const struct datagram *datagram);
void datapath_flush(struct datapath *dp);

/* What this host's own links would take to all next hops of the stream. It asks the kernel. */
size_t datapath_largest_payload(const struct datapath *dp, u64 id, u64 stream);

struct datapath_key {
	u16 id;
	u8 mask_key[VINE_SIPHASH_KEY_BYTES];
};

/* Replaces the cluster keys, of which there are at most VINE_MAX_KEYS. */
void datapath_set_keys(struct datapath *dp, const struct datapath_key *keys, size_t n);

/* A peer is where copies go. Routes name it by its index, which lasts while its keys change. */
struct datapath_peer {
	char name[VINE_MAX_NAME + 1];
	struct path path;
	u16 link; /* as the peer numbers it */
	u8 key[VINE_SIPHASH_KEY_BYTES];
};

/* Returns the index, or -ENOSPC. A peer is taken out of its routes before it is removed. */
int datapath_peer_add(struct datapath *dp, const struct datapath_peer *peer);
void datapath_peer_update(struct datapath *dp, u16 index, const struct datapath_peer *peer);
void datapath_peer_remove(struct datapath *dp, u16 index);

/* A link is where datagrams come from. */
struct datapath_link {
	u16 peer;	  /* gets no copy of what arrives here */
	u32 stamp_offset; /* the peer's stamp minus ours */
	u8 key[VINE_SIPHASH_KEY_BYTES];
};

/* Returns a link's number, or -ENOSPC. The link admits nothing until it is set. */
int datapath_link_reserve(struct datapath *dp);
void datapath_link_set(struct datapath *dp, u16 number, const struct datapath_link *link);
void datapath_link_remove(struct datapath *dp, u16 number);

struct datapath_route {
	struct route_key key;
	bool local;
	u16 n_peers;
	u16 peers[VINE_MAX_NEXT_HOPS];
};

/* A route with no peers that is not local is removed. Its counters outlast other changes. */
void datapath_route_set(struct datapath *dp, const struct datapath_route *route);

/* Keys from this one up to the next entry's go to the peer. Keys below the first take the last. */
struct datapath_keyed_hop {
	struct order_key from;
	int peer; /* an index, or -1 for here */
};

#define DATAPATH_MAX_KEYED VINE_MAX_KEYED

/* Replaces the table, an adopted one too, in one step. It ascends, and n is at most the above. */
void datapath_keyed_set(struct datapath *dp, const struct datapath_keyed_hop *hops, size_t n);

/*
 * Queues one copy for that peer, of at most 1,124 bytes of payload. The route is unused. The
 * stream is not 0 and is no topic's, and each datagram has a new seq, even if it is a retry. It
 * may come back here, but no node admits it twice.
 */
void datapath_publish_keyed(struct datapath *dp, u16 peer, const struct order_key *key,
			    const struct datagram *datagram);

struct datapath_route_stats {
	u64 received;  /* datagrams admitted or published */
	u64 forwarded; /* copies made for other nodes */
};

typedef void datapath_route_fn(void *ctx, const struct datapath_route *route,
			       const struct datapath_route_stats *stats);

/* Shows every route, as read from the kernel's maps when there are any. */
void datapath_routes(struct datapath *dp, datapath_route_fn *fn, void *ctx);

/* NULL for an unused index. Adopted peers are included, so a restart knows whom to greet. */
const struct datapath_peer *datapath_peer(const struct datapath *dp, u16 index);

/* The counters, summed over kernel and user space. */
struct vine_counters datapath_totals(const struct datapath *dp);

/* Adds what the layers above have dropped. */
void datapath_count(struct datapath *dp, const struct vine_counters *more);

/*
 * Shows every counter, zero or not, summed over kernel and user space. The groups are "forwarded"
 * (kernel, user), "xdp" and "keyed" (their shares of those, and more), "dropped" (duplicate,
 * bad_tag and the other reasons) and "handed_up" (why the kernel left the forwarding to the
 * daemon). A daemon that adopts the datapath goes on from what was shown last.
 */
void datapath_counters(struct datapath *dp,
		       void (*fn)(void *ctx, const char *group, const char *name, u64 value),
		       void *ctx);

/* The least datapath of the interfaces that lead to next hops, or with none the best of all. */
const char *datapath_name(const struct datapath *dp);

/* The address that the socket is bound to. */
const struct addr *datapath_address(const struct datapath *dp);

/* The speed of the fastest interface in use, or 0 if none tells. */
u32 datapath_speed_mbit(const struct datapath *dp);

/* Stores up to max capabilities (CAP_*) that are still needed once open. Returns how many. */
size_t datapath_capabilities(const struct datapath *dp, int *caps, size_t max);

#endif
