/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The datapath moves datagrams: it owns the UDP socket, the BPF programs and their maps, and
 * forwards data by the routes that it is given. It knows nothing of overlays and cannot read a
 * payload. Failures are negative errnos, logged where they arise. This header is the interface for
 * the rest of the daemon; state.h lists the files behind it, and which way they call.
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
	size_t n_interfaces; /* 0: serve whichever interfaces our traffic takes */
	const char *pin_dir;
	bool leaf; /* relay nothing: next hops get only what we publish */
};

/* Only datapath_poll() and datapath_drain() call these. They may send and change tables. */
struct datapath_ops {
	/* Any datagram of our version that is not data, keyed or not. */
	void (*control)(void *ctx, const struct path *path, const u8 *buf, size_t len);

	/* An admitted datagram on a local route. */
	void (*deliver)(void *ctx, const struct datagram *datagram);

	/* An admitted keyed datagram that goes no further. Its route is 0. May be NULL. */
	void (*deliver_keyed)(void *ctx, const struct order_key *key,
			      const struct datagram *datagram);

	/* A relayed datagram with VINE_FLAG_POLL, without its payload. May be NULL. */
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

/* Calls fn for each served interface and its ports, with the datapath that works there now. */
void datapath_interfaces(struct datapath *dp, datapath_interface_fn *fn, void *ctx);

/*
 * Calls fn for each interface that a new daemon would serve, and changes nothing. Returns a
 * positive number if some interface holds the listening address, and 0 if none does.
 */
int datapath_foresee(const struct datapath_config *config, datapath_interface_fn *fn, void *ctx);

/* Why this configuration does not ask for a kernel datapath, or NULL if it does. */
const char *datapath_why_no_kernel(const struct datapath_config *config);

/* Whether the kernel has our programs, and whether they would last through a restart. */
bool datapath_is_loaded(const struct datapath *dp);
bool datapath_is_pinned(const struct datapath *dp);

/* Readable when datapath_poll() has work. */
int datapath_fd(const struct datapath *dp);

/* Handles a bounded batch of input. */
void datapath_poll(struct datapath *dp);

/* Handles a batch of what the kernel left in the ring without a wake-up. True if there is more. */
bool datapath_drain(struct datapath *dp);

/*
 * A measure of load: the stream datagrams that the daemon has published, relayed or received. A
 * jumbo datagram counts as several.
 */
u64 datapath_traffic(const struct datapath *dp);

/* Renews the lease and retires old state. Call it about once a second. */
void datapath_tick(struct datapath *dp, u64 now_us);

/* Both queue a copy, which leaves at the latest with datapath_flush(), in order for each peer. */
void datapath_send(struct datapath *dp, const struct path *path, const u8 *buf, size_t len);
void datapath_publish(struct datapath *dp, const struct datagram *datagram);
void datapath_flush(struct datapath *dp);

/*
 * The largest payload that the MTUs known to this host allow towards all next hops of the stream.
 * It costs several system calls for each next hop.
 */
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
	u16 link; /* the number under which the peer receives from us */
	u8 key[VINE_SIPHASH_KEY_BYTES];
};

/* Returns the index, or -ENOSPC. A peer is taken out of its routes before it is removed. */
int datapath_peer_add(struct datapath *dp, const struct datapath_peer *peer);
void datapath_peer_update(struct datapath *dp, u16 index, const struct datapath_peer *peer);
void datapath_peer_remove(struct datapath *dp, u16 index);

/* A link is the receiving half of a session: a datagram names one, and is checked by its key. */
struct datapath_link {
	u16 peer;	  /* the sender, which gets no copy of its own datagrams */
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

/* Replaces the table, even an adopted one, in one step. The keys must be in ascending order. */
void datapath_keyed_set(struct datapath *dp, const struct datapath_keyed_hop *hops, size_t n);

/*
 * Queues one copy for that peer, with at most VINE_MAX_KEYED_PAYLOAD bytes. The route is unused.
 * The stream must not be 0 or a topic's, and each datagram needs a new seq, even a retry. The
 * datagram may pass through this node later, but no node admits it twice.
 */
void datapath_publish_keyed(struct datapath *dp, u16 peer, const struct order_key *key,
			    const struct datagram *datagram);

struct datapath_route_stats {
	u64 received;  /* datagrams admitted or published */
	u64 forwarded; /* copies made for other nodes */
};

typedef void datapath_route_fn(void *ctx, const struct datapath_route *route,
			       const struct datapath_route_stats *stats);

/* Calls fn for every route, as read from the kernel's maps when there are any. */
void datapath_routes(struct datapath *dp, datapath_route_fn *fn, void *ctx);

/* NULL for an unused index. Adopted peers are included, so a restart knows whom to greet. */
const struct datapath_peer *datapath_peer(const struct datapath *dp, u16 index);

/* The counters, summed over kernel and user space. */
struct vine_counters datapath_totals(const struct datapath *dp);

/* Adds what the layers above have dropped. */
void datapath_count(struct datapath *dp, const struct vine_counters *more);

/*
 * Calls fn for each of VINE_COUNTERS, summed over kernel and user space. It also saves the daemon's
 * share, so that a daemon that adopts the datapath counts on from there.
 */
void datapath_counters(struct datapath *dp,
		       void (*fn)(void *ctx, const char *group, const char *name, u64 value),
		       void *ctx);

/* The slowest datapath among the interfaces that lead to next hops, or else the fastest of all. */
const char *datapath_name(const struct datapath *dp);

/* The address that the socket is bound to. */
const struct addr *datapath_address(const struct datapath *dp);

/* The speed of the fastest interface in use, or 0 if none tells. */
u32 datapath_speed_mbit(const struct datapath *dp);

/* Stores up to max capabilities (CAP_*) that are still needed once open. Returns how many. */
size_t datapath_capabilities(const struct datapath *dp, int *caps, size_t max);

#endif
