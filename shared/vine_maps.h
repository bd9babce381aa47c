/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* The forwarding tables. The daemon writes them; XDP, TC and the user-space forwarder read them. */
#ifndef SHARED_VINE_MAPS_H
#define SHARED_VINE_MAPS_H

#include "vine_counters.h"
#include "vine_limits.h"
#include "vine_wire.h"

/* Raise this when a map's layout or the counters change, as pinned maps outlive the daemon. */
#define VINE_LAYOUT 5

/* How long a dead daemon's tables go on forwarding, in stamps. */
#define VINE_LEASE 56

/* A daemon that has not renewed its lease for more stamps than this may be dead. */
#define VINE_SILENCE 3

/* Data for further local addresses reaches the daemon by its socket. */
#define VINE_MAX_ADDRESSES 1024

/* XDP leaves wider fan-outs to TC. */
#define VINE_XDP_MAX_COPIES 64

union vine_secret {
	__u8 bytes[VINE_SIPHASH_KEY_BYTES];
	__le64 words[2];
};

/* IPv4 is mapped, as ::ffff:a.b.c.d. */
union vine_ip {
	__u8 bytes[16];
	__be32 words[4];
};

struct vine_cluster_key {
	__u32 id;
	__u32 in_use;
	union vine_secret mask;
};

struct vine_state {
	__u32 layout;	 /* first in every layout */
	__u32 lease_end; /* a stamp */
	__u16 port;
	__u8 leaf;		/* delivers, and relays nothing */
	__u8 muted_flags;	/* VINE_FLAG_* bits that are taken off all data */
	__u32 keyed_generation; /* of the keyed table that is in use */
	struct vine_cluster_key keys[VINE_MAX_KEYS];
	struct vine_counters daemon; /* the daemon's share, saved for the next daemon */
};

struct vine_link {
	union vine_secret key;
	__u32 stamp_offset;
	__u16 peer;
	__u16 in_use;
};

/* How frames leave for a peer. With an ifindex of 0 the kernel cannot send, and the daemon does. */
struct vine_egress {
	__u32 ifindex;
	__u8 next_mac[6];
	__u8 own_mac[6];
	union vine_ip source;
	__u16 vlan;    /* the tag that XDP adds, or 0. TC leaves that to the interface. */
	__u16 largest; /* the UDP payload that fits its MTU, which no redirect checks */
};

/* The paths by which a copy can leave, a bit each: TC, each port that runs XDP, and the socket. */
#define VINE_MAX_PORTS 14
#define VINE_PATH_TC 1U
#define VINE_PATH_XDP(slot) (2U << (slot))
#define VINE_PATH_SOCKET VINE_PATH_XDP(VINE_MAX_PORTS)

/*
 * A probe's seq is the path that it left by. With this bit, the seq names paths to try instead: a
 * program that serves one of them turns the echo into a probe by its own path.
 */
#define VINE_PATHS_TO_TRY (1U << 31)

/* A peer that has had this many copies is soon probed again. */
#define VINE_COPIES_PER_PROBE 256

struct vine_peer {
	union vine_secret key;
	struct vine_egress way; /* users know it by this name from bpftool's dumps */
	__u16 proved;		/* the paths that a probe has come through. Only these are used. */
	__u16 copies;		/* since the last probe, up to VINE_COPIES_PER_PROBE */
	union vine_ip address;
	__u16 port;
	__u16 local_port;
	__u16 link;
	__u8 ipv6;
	__u8 in_use;
	union vine_ip local; /* as the daemon gave it, perhaps unspecified */
	char name[VINE_MAX_NAME + 8];
};

struct vine_route_key {
	__u64 id;
	__u64 stream;
};

/* A bit for each peer index. */
struct vine_peer_set {
	__u64 words[VINE_MAX_PEERS / 64];
};

struct vine_action {
	__u16 local;
	__u16 narrowed; /* some stream of this topic has a route of its own */
	__u32 n_peers;
	struct vine_peer_set peers;
} __attribute__((aligned(8)));

struct vine_route {
	__u64 received;
	__u64 forwarded;
	__u64 check; /* vine_route_check() */
	struct vine_action action;
};

#define VINE_KEYED_HERE (-1)

/* Keys from this one up to the next entry's go to the peer. */
struct vine_keyed_hop {
	union vine_order_key from;
	__s32 peer;
	__u32 pad;
};

/*
 * The sorted table is cut into pages, so that it takes only the memory that it needs. A new table
 * is written under the next generation, and then the state names that one.
 */
#define VINE_PAGE_HOPS 8
#define VINE_KEYED_PAGES (VINE_MAX_KEYED / VINE_PAGE_HOPS)

struct vine_keyed_page_key {
	__u32 generation;
	__u32 page;
};

struct vine_keyed_page {
	__u32 n_hops; /* of the whole table */
	__u32 pad;
	struct vine_keyed_hop hops[VINE_PAGE_HOPS];
};

/*
 * A stream's duplicate filter. Each word of the window covers a block of 32 seqs: its high half is
 * the block's first seq, and its low half has a bit for each seq that was seen.
 */
#define VINE_BLOCK_SEQS 32
#define VINE_WINDOW_BLOCKS 32 /* a power of two, so that seqs may wrap */

struct vine_stream {
	__u32 last_seen; /* a stamp */
	__u32 pad;
	__u64 window[VINE_WINDOW_BLOCKS];
};

#define VINE_MAX_DATA_PAYLOAD (VINE_MAX_DATAGRAM - sizeof(struct vine_data_hdr))
#define VINE_MAX_JUMBO_PAYLOAD (VINE_MAX_JUMBO - sizeof(struct vine_data_hdr))
#define VINE_MAX_KEYED_PAYLOAD (VINE_MAX_DATA_PAYLOAD - VINE_ORDER_KEY_BYTES)

/* A ring record has room for a short, a full, a page-sized or a jumbo payload. */
#define VINE_RING_BYTES (4 << 20)
#define VINE_SHORT_PAYLOAD 256
#define VINE_PAGE_PAYLOAD 4096

/*
 * An admitted datagram that the kernel hands to the daemon. The payload follows. For keyed data
 * only the header counts, as the daemon looks the next hop up again.
 */
struct vine_upcall {
	__u64 route;
	struct vine_peer_set unsent; /* the peers that still need their copy */
	struct vine_data_hdr hdr;
	__u16 deliver;
	__u16 from; /* the sender's peer index */
};

/* The argument of the programs through which the daemon works on the kernel's duplicate filter. */
struct vine_filter_call {
	__u64 stream;
	__u32 seq;
	__u32 now;
	__u32 ahead; /* further seqs to mark, fewer than a block */
	__u32 pad;
};

/* After so many datagrams in a row that XDP could not send on, a port counts as served by TC. */
#define VINE_UNREACHABLE_RUN 32

/* What the daemon and the XDP program of one port tell each other. */
struct vine_port {
	__u32 path;	   /* 0 while all is left to TC */
	__u32 cpus;	   /* the driver transmits only on CPUs with a lower number */
	__u32 burst;	   /* copies that may wait in the transmit ring, or 0 for any number */
	__u32 copy_ns;	   /* the assumed time for the ring to send one copy */
	__u32 byte_ps;	   /* and the time that each of its bytes adds */
	__u32 unreachable; /* datagrams in a row that had a next hop which only TC reaches */
	__u64 deferred;	   /* copies that were over the budget, roughly */
};

/* When one of these fails, raise VINE_LAYOUT and put the new size here. */
_Static_assert(sizeof(struct vine_counters) == 248, "raise VINE_LAYOUT");
_Static_assert(sizeof(struct vine_state) == 456, "raise VINE_LAYOUT");
_Static_assert(sizeof(struct vine_link) == 24, "raise VINE_LAYOUT");
_Static_assert(sizeof(struct vine_peer) == 168, "raise VINE_LAYOUT");
_Static_assert(sizeof(struct vine_route) == 96, "raise VINE_LAYOUT");
_Static_assert(sizeof(struct vine_keyed_page) == 584, "raise VINE_LAYOUT");
_Static_assert(sizeof(struct vine_stream) == 264, "raise VINE_LAYOUT");
_Static_assert(sizeof(struct vine_upcall) == 120, "raise VINE_LAYOUT");

#endif
