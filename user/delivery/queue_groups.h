/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Queue groups, at a publisher. Each group has a template of its own, so every node knows which
 * events are for it. With the first such event a publisher asks who the members are, and from then
 * on listens for those that come and go. The publisher alone decides who gets each of its events.
 */
#ifndef DELIVERY_QUEUE_GROUPS_H
#define DELIVERY_QUEUE_GROUPS_H

#include "delivery/direct.h"
#include "delivery/stream.h"

struct queue_group *queue_group_new(u64 id);

/* Drops the group's jobs, forgets its members, and stops listening for them. */
void queue_group_clear(struct delivery *d, struct queue_group *group);

/* Accepts NULL. Does not unsubscribe, so a running node calls queue_group_clear() first. */
void queue_group_free(struct delivery *d, struct queue_group *group);

/* Whether the cluster has the group, as far as this node can tell. */
void queue_group_set_known(struct delivery *d, struct queue_group *group, bool known);

/* Whether a paced publisher may add an event. If not, progress() follows. */
bool queue_group_has_room(const struct delivery *d, struct queue_group *group);

/* Adds one event as a job. If there is no room, the oldest waiting job is dropped. */
void queue_group_add(struct delivery *d, struct queue_group *group, const struct events *event,
		     bool from_history);

/* Events up to that time may have been for the group, and are no longer held. */
void queue_group_omit(struct delivery *d, struct queue_group *group, u64 until_us);

/* Whether the group has a member that this node knows of, though perhaps a silent one. */
bool queue_group_is_wanted(const struct queue_group *group);

/* Makes the ticket wait for all the jobs that the group has taken so far. */
void queue_group_add_to_ticket(const struct queue_group *group, struct delivery_ticket *ticket);

/*
 * Whether the jobs up to the number `mark` have been handed, or no member is left to take them. If
 * not, progress() follows.
 */
bool queue_group_confirmed(const struct delivery *d, struct queue_group *group, u64 mark);

/* Whether queue_group_confirmed() holds for all jobs of all groups. */
bool queue_groups_confirmed(const struct delivery *d);

/* The daemon stops now. Tells the groups that will lack jobs, and returns whether all know. */
bool queue_groups_give_up(struct delivery *d);

void queue_groups_on_status(struct delivery *d, const struct direct *status, u64 sent_us);
void queue_groups_ask_all(struct delivery *d);

/* Returns when to be called next. */
u64 queue_groups_run(struct delivery *d);

/* The queue group with that id, known or old, or NULL. */
struct queue_group *queue_group_find(const struct delivery *d, u64 id);

/* Fills in the known queue groups that match the topic, and returns how many there are. */
size_t queue_groups_match(const struct delivery *d, const char *topic, struct queue_group **found);

#endif
