/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeps resolving and greeting the join nodes, and gives the overlay those that answer as seeds. */
#ifndef SESSION_JOINER_H
#define SESSION_JOINER_H

#include "base/contact.h"
#include "config/config.h"

#define JOIN_NO_ADDRESS "its name does not resolve"
#define JOIN_NO_ANSWER "no answer (check that it runs, the firewall, and that it has the same key)"
#define JOIN_INCOMPATIBLE "it speaks another version of the protocol"
#define JOIN_LEAF "it is a leaf, which nobody can join"

struct event_base;
struct joiner;
struct overlay;
struct sessions;

struct joiner *joiner_new(struct event_base *base, struct sessions *sessions,
			  struct overlay *overlay, const struct datapath *dp, bool leaf);
void joiner_free(struct joiner *joiner);

/* Copies the list, replacing any earlier one. */
void joiner_set_list(struct joiner *joiner, const struct config_join *list, size_t n);

/*
 * Greets once the peers that an earlier run left in a pinned datapath. A node with no join list
 * knows no other way back into its cluster.
 */
void joiner_greet_adopted(struct joiner *joiner);

void joiner_on_greeted(struct joiner *joiner, unsigned int cookie, const struct contact *contact);

/* A session has opened or closed. If it shows that a join node has restarted, greets that again. */
void joiner_on_peer(struct joiner *joiner, u64 epoch);

/* Calls fn for each join node. The fault is NULL for a node that answers. */
typedef void joiner_fn(void *ctx, const char *host, u16 port, const char *fault);
void joiner_show(const struct joiner *joiner, joiner_fn *fn, void *ctx);

/* Returns when to be called next. */
u64 joiner_run(struct joiner *joiner);

#endif
