/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds friends by their ids, and exchanges lookaheads with them (Algorithms 3 and 4). These
 * messages may be lost: a missing lookahead makes a path longer, but does not break it.
 */
#ifndef OVERLAY_SELECT_GOSSIP_H
#define OVERLAY_SELECT_GOSSIP_H

#include "overlay/peers/node.h"
#include "overlay/select/friend.h"

/* Makes the feed's owner a friend, and tells it so or starts to look for it. */
struct friend *gossip_follow(struct select *s, struct feed *feed);

/* May free the friend. */
void gossip_unfollow(struct select *s, struct friend *friend);

/*
 * Notes the tag that the owner's feed arrives with. A new tag means that the owner has restarted
 * and must be found again, and 0 that the owner is away.
 */
void gossip_note_run(struct select *s, struct friend *owner, u16 tag);

/* Probes a friend and sends what is owed. A new lookahead of this node is owed to every friend. */
void gossip_round(struct select *s, bool new_lookahead);

bool gossip_receive_seek(struct node *node, const struct contact *from, struct decoder *d);
bool gossip_receive_absent(struct node *node, const struct contact *from, struct decoder *d);
bool gossip_receive_lookahead(struct node *node, const struct contact *from, struct decoder *d);

#endif
