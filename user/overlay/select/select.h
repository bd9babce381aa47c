/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Feeds, after "SELECT: A Distributed Publish/Subscribe Notification System for Online Social
 * Networks" by Apolónia, Antaris, Girdzijauskas, Pallis and Dikaiakos. This is what the rest of the
 * overlay calls. Until a node hears of a feed, none of it sends anything.
 */
#ifndef OVERLAY_SELECT_SELECT_H
#define OVERLAY_SELECT_SELECT_H

#include "base/routes.h"
#include "overlay/peers/node.h"
#include "overlay/select/summary.h"

void select_init(struct node *node, struct route_table *routes);
void select_free(struct node *node);

/* The node joins through this one, which is an invitation if it also follows it. */
void select_seed(struct node *node, u64 id);

void select_set_interest(struct node *node, u64 id, enum overlay_interest interest);
bool select_is_live(const struct node *node, u64 id);
unsigned int select_roles(const struct node *node, u64 id);
struct overlay_social select_describe(const struct node *node);

/* Call it in each run, before links.rerouted is cleared. */
void select_update(struct node *node, bool new_round);

bool gossip_receive_seek(struct node *node, const struct contact *from, struct decoder *d);
bool gossip_receive_absent(struct node *node, const struct contact *from, struct decoder *d);
bool gossip_receive_card(struct node *node, const struct contact *from, struct decoder *d);
bool asking_receive_ask(struct node *node, const struct contact *from, struct decoder *d);
bool asking_receive_answer(struct node *node, const struct contact *from, struct decoder *d);
bool position_receive_place(struct node *node, const struct contact *from, struct decoder *d);

#endif
