/* SPDX-License-Identifier: BSD-2-Clause */
/* A ticket holds how far each stream, and GosSkip, must be confirmed for some events to be. */
#ifndef DELIVERY_TICKET_H
#define DELIVERY_TICKET_H

#include "delivery/stream.h"

struct ticket_mark {
	u64 stream; /* or a queue group */
	u64 end;
	u8 catalog;
	bool is_queue;
};

struct delivery_ticket {
	u64 number;
	u64 filtered;
	bool uninformed; /* the groups that its events will be copied to are not known yet */
	bool wanted;	 /* some mark that is gone had a subscriber */
	u64 checked;	 /* see ticket_check() */
	struct ticket_mark *marks;
	size_t n, size;
};

bool ticket_is_full(const struct delivery *d, const struct delivery_ticket *ticket);

/* Adds all that the stream holds now. Makes the ticket if need be. */
void ticket_add(struct delivery *d, struct delivery_ticket **made, struct stream *s);

/* Makes the ticket wait for a queue group's jobs up to that number. */
void ticket_add_queue(struct delivery_ticket *ticket, u64 group, u64 last_job);

/* Removes the marks of confirmed streams, and polls for the others. Returns whether no mark is
 * left. */
bool ticket_confirm_streams(struct delivery *d, struct delivery_ticket *ticket);

/* Whether there was progress since the ticket was last checked. A check wakes its streams, so
 * checking on every run would never let them sleep. */
bool ticket_should_check(const struct delivery *d, struct delivery_ticket *ticket);

/* Whether a ticket that holds only streams is confirmed. May be called on every run. */
bool ticket_check(struct delivery *d, struct delivery_ticket *ticket);

#endif
