/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Asks for social links and answers such requests, within the cap of K incoming links (section
 * III-D). A request for a stranger goes through a friend that knows its address.
 */
#ifndef OVERLAY_SELECT_ASKING_H
#define OVERLAY_SELECT_ASKING_H

#include "overlay/peers/node.h"
#include "overlay/select/social_link.h"

void asking_begin(struct select *s, const struct social_pick *pick);
bool asking_receive_ask(struct node *node, const struct contact *from, struct decoder *d);
bool asking_receive_answer(struct node *node, const struct contact *from, struct decoder *d);

#endif
