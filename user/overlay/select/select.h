/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Feeds, after "SELECT: A Distributed Publish/Subscribe Notification System for Online Social
 * Networks" by Apolónia, Antaris, Girdzijauskas, Pallis and Dikaiakos. SELECT sends nothing until
 * the node hears of a feed. docs/contributor/select.md explains the protocol.
 *
 * The files share the state in state.h, and call downwards in this order:
 *
 *	select, variant				a round's work; the daemon's rules
 *	exchange, maintenance, gossip		records on links, trees, messages between friends
 *	reassign, asking, cover, buckets	choosing social links
 *	advice, routing				what can be worked out from the lookahead set
 *	self, social_link, friend		the tables
 *	link_state, feed, lookahead
 */
#ifndef OVERLAY_SELECT_SELECT_H
#define OVERLAY_SELECT_SELECT_H

#include "base/routes.h"
#include "overlay/peers/node.h"
#include "overlay/select/summary.h"

void select_init(struct node *node, struct route_table *routes);
void select_free(struct node *node);

/* Notes a node that this one joins through. Following that node counts as its invitation. */
void select_seed(struct node *node, u64 id);

bool select_receive_position(struct node *node, const struct contact *from, struct decoder *d);

void select_set_interest(struct node *node, u64 id, enum overlay_interest interest);
bool select_is_live(const struct node *node, u64 id);
unsigned int select_roles(const struct node *node, u64 id);
struct overlay_social select_describe(const struct node *node);

/* Call it in each run of the overlay, before links.rerouted is cleared. */
void select_update(struct node *node, bool new_round);

#endif
