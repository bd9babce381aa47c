/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of the filter templates in use, which every node has. A template stays in it under a
 * lease. The lease holder is one node with a filter of that template; it renews the lease, and
 * serves other nodes as an entry point to the ring. template_gossip.c keeps the tables alike.
 */
#ifndef OVERLAY_GOSSKIP_TEMPLATE_TABLE_H
#define OVERLAY_GOSSKIP_TEMPLATE_TABLE_H

#include "overlay/gosskip/neighbours.h"

#define TEMPLATE_LEASE_ROUNDS 240
#define TEMPLATE_MAX_VERSION ((u64)1 << 62)

/* The time that an announcement is given to reach every node. */
#define TEMPLATE_SPREAD_US (100 * MSEC)

enum holder_state {
	HOLDER_GONE,	/* the template expires unless another node takes the lease */
	HOLDER_WAITING, /* not in the ring yet */
	HOLDER_LINKED,
	HOLDER_STATES,
};

struct template_lease {
	u64 version; /* 0 until the template has been announced */
	enum holder_state state;
	struct contact holder;

	/*
	 * The template's greatest age at which some publisher's events may have missed its filters.
	 * When this rises, all filters of the template are warned.
	 */
	u64 missed_age_ms;
};

struct known_template {
	u64 id;
	struct filter_template template;
	struct template_lease lease;
	u64 born_us;
	u64 unknown_us; /* when this node last published without knowing the template, or 0 */
	u64 expires_us;
	u64 takeover_us;	   /* when this node will make itself the lease holder */
	unsigned int n_skip_nodes; /* on this node */
	unsigned int credit;	   /* events that may leave without a probe; see publisher.h */
	bool linked;		   /* one of those skip nodes has been in the ring */
	bool changed;		   /* since it was last sent to the links */
};

struct template_table {
	struct map by_id;
	u32 n_queues;
	u32 *synced; /* by link slot: the nonce of the link that has had the whole table */
	bool dropped[MAX_LINKS]; /* by link slot: records between the two nodes were dropped */
	u64 version;		 /* see gosskip_templates_version() */
	u64 links_made;		 /* the node's count of them at the last gossip */
	u64 joined_us;
	u64 asked_us;	  /* when this node last relied on the table to publish */
	u64 announced_us; /* when this node went from holding no lease to holding one */
	u64 due_us;
	bool leaving;
	bool informed; /* every template in the cluster has had time to arrive */
};

void template_table_init(struct gosskip *g);
void template_table_free(struct gosskip *g);

/* Chooses a new filter's template and key. The fuller the table is, the coarser the template. */
void template_table_classify(const struct gosskip *g, const char *pattern,
			     const struct filter *where, struct gosskip_group *group,
			     struct order_key *key);

/* The template must not be in the table yet. */
struct known_template *template_table_add(struct gosskip *g,
					  const struct filter_template *template);

/* A skip node of this node's with the template is made, has joined the ring, or leaves. */
struct known_template *template_table_hold(struct gosskip *g,
					   const struct filter_template *template);
void template_table_linked(struct gosskip *g, struct known_template *known);
void template_table_release(struct gosskip *g, struct known_template *known);

/* Gives up the lease, if this node holds it. */
void template_table_resign(struct gosskip *g, struct known_template *known);

/* Whether this node holds the lease of any template. */
bool template_table_holds_lease(const struct gosskip *g);

/* Prefers a holder that is in the ring, and then the lower epoch, so that all nodes agree. */
bool lease_is_better(const struct template_lease *a, const struct template_lease *b);

/* Another node that is in the ring or is about to found it, or NULL. */
const struct contact *template_table_entry_point(const struct gosskip *g);
struct neighbour *template_table_entry_neighbour(struct gosskip *g);

/* Whether there is no ring, and it falls to this node to start one. */
bool template_table_may_found(const struct gosskip *g);

/* Returns the reported missed_age_ms, or a greater one if this node's own events call for it. */
u64 template_table_missed_age(const struct gosskip *g, struct known_template *known,
			      u64 reported_ms);

/* Tells the filters on all other nodes that they may have missed events up to that time. */
void template_table_announce_missed(struct gosskip *g, u64 until_us);

/* Records to and from the neighbour were dropped. If it is lost, its leases end too. */
void template_table_forget(struct gosskip *g, const struct neighbour *neighbour);

/* Has template_gossip_run() go through the table at once. */
void template_table_wake(struct gosskip *g);

/* Takes or renews the lease, or frees a template that has expired. Returns when to look again. */
u64 template_table_tend(struct gosskip *g, struct known_template *known);

#endif
