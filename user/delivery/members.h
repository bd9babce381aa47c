/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The members of queue groups on this node. Each makes itself known to the group's publishers,
 * accepts their jobs in order and in time, and acknowledges those that its client has been handed.
 * workers.h has the other end.
 */
#ifndef DELIVERY_MEMBERS_H
#define DELIVERY_MEMBERS_H

#include "delivery/direct.h"
#include "delivery/stream.h"

void members_on_hello(struct delivery *d, const struct direct *hello, const struct events *event);

/* A job or a ping. */
void members_receive(struct delivery *d, const struct direct *message, const struct events *event);

/* Tells the sender of a job or ping that the member it was for is gone. */
void members_deny(struct delivery *d, const struct direct *message);

void members_announce_all(struct delivery *d);

/* Returns when to be called next. */
u64 members_run(struct delivery *d);
void members_free(struct delivery *d);

#endif
