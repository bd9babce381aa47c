/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A network of overlay nodes in memory, on a clock of its own. The same seed and the same calls
 * give the same run. It owns its nodes, and keeps those that have died, so pointers to them stay
 * valid.
 */
#ifndef SIM_NETWORK_H
#define SIM_NETWORK_H

#include "base/rng.h"
#include "overlay/overlay.h"
#include "sim/agenda.h"
#include "sim/wan.h"

#define SIM_MAX_SEEDS 4

/* One run of one daemon. */
struct sim_node {
	struct overlay *overlay; /* NULL once it has stopped */
	struct network *network;
	u64 wake_us;
	u64 paused_until_us;
	u64 sent_bytes; /* with MESSAGE_OVERHEAD_BYTES each */
	u64 sent_messages;
	struct contact contact;
	u32 index;
	u32 seal;	  /* a hash of its contact */
	u32 side;	  /* nodes on different sides are partitioned */
	const char *site; /* as it was started */
	bool leaf;	  /* and behind NAT: only those it has written to can reach it */
	bool nat;	  /* the same without being a leaf, for data and joining too */
	bool name_taken;
	u32 location;
	struct addr holder;
	struct map written_to;
	struct route_table routes;
	u64 start_us;
	struct sim_node *seeds[SIM_MAX_SEEDS];
	struct gosskip *gosskip;    /* see keyed.h */
	struct sim_node *successor; /* a later run at the same address */

	/* Of the last flood that reached it. */
	u64 flood;
	u32 flood_hops;
	u64 flood_us; /* since it was published */
	struct sim_node *flood_from;
	struct sim_node *flood_next;
};

struct network {
	/* Settings, which may change at any time. */
	struct overlay_config config; /* table size, round and rules for nodes yet to start */
	u64 latency_us;		      /* the least; each pair has its own, up to twice that */
	u64 jitter_us;		      /* added to each message at most, which reorders them */
	u64 tick_us; /* messages wait for a multiple of this, and come as one batch */
	double loss;
	double flood_loss; /* of the copies in a flood */
	double duplication;
	struct wan wan; /* see wan_set() */
	bool (*blocks)(const struct sim_node *from, const struct sim_node *to);
	void (*on_live)(struct sim_node *node, u64 topic); /* must not call into an overlay */
	void (*on_send)(struct sim_node *from, struct sim_node *to, const u8 *msg, size_t len);
	void (*on_departure)(struct sim_node *from, struct sim_node *to);   /* for the carrier */
	bool (*on_foreign)(struct sim_node *to, const u8 *msg, size_t len); /* not the overlay's */

	void *owner; /* for the hooks */

	u64 now_us;
	struct rng rng;
	struct agenda agenda;
	struct sim_node **nodes;
	u32 n_nodes;
	u64 floods;
	u64 malformed;
	u64 stopped_by_nat;
};

struct sim_start {
	u64 id; /* 0 for a random one */
	bool leaf;
	bool nat;
	const char *site;   /* that its overlay is told, or NULL */
	u32 location;	    /* where it really is */
	u32 bandwidth_mbit; /* that its overlay is told; 0 for the network's */
	struct sim_node *seeds[SIM_MAX_SEEDS];
	struct sim_node *address_of; /* a stopped node whose address this one takes */
};

/* Table size 15, rounds of 500 ms, 1 to 2 ms of latency and no faults. */
void network_init(struct network *network, u64 seed);
void network_free(struct network *network);
void network_run(struct network *network, u64 duration_us);

struct sim_node *network_start(struct network *network, const struct sim_start *start);
struct sim_node *network_node(const struct network *network, u64 epoch);

/* Whether partitions, blocks and the NAT of a node that is no leaf let a datagram through. */
bool network_connects(const struct sim_node *from, const struct sim_node *to);

/* Lets the other's datagrams in through the sender's NAT. */
void network_open_nat(struct sim_node *from, const struct sim_node *to);

/* The link between the nodes' locations, or NULL. */
struct wan_link *network_wan_link(const struct sim_node *from, const struct sim_node *to);

/* Each pair of nodes has a latency of its own, from the least to twice that. */
static inline u64 pair_latency_us(u64 least_us, u32 a, u32 b)
{
	return least_us + mix64((u64)MAX(a, b) << 32 | MIN(a, b)) % (least_us + 1);
}

/* The time that a datagram takes with no jitter and no queue. */
u64 network_latency_us(const struct sim_node *from, const struct sim_node *to);

/* The same with jitter, which it draws. */
u64 network_delay_us(const struct sim_node *from, const struct sim_node *to);

void sim_send(struct sim_node *from, const struct contact *to, const u8 *msg, size_t len);

/* For after a call into the node's overlay. */
void sim_run(struct sim_node *node);

void sim_set_interest(struct sim_node *node, u64 topic, enum overlay_interest interest);
void sim_set_feed_interest(struct sim_node *node, u64 feed, enum overlay_interest interest);

/* The daemon dies and its kernel goes on forwarding. */
void sim_crash(struct sim_node *node);

/* The host dies. */
void sim_kill(struct sim_node *node);

/* The daemon says goodbye and takes its routes along. */
void sim_leave(struct sim_node *node);

/* As SIGSTOP: its messages wait and its kernel forwards. */
void sim_pause(struct sim_node *node, u64 duration_us);

#endif
