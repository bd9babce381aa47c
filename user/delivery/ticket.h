/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A ticket records how far each stream, each queue group and GosSkip must be confirmed before some
 * published events are. This module checks the streams, and confirm.c the rest.
 */
#ifndef DELIVERY_TICKET_H
#define DELIVERY_TICKET_H

#include "delivery/stream.h"

struct ticket_mark {
	u64 stream; /* the id of a stream, or of a queue group */
	u64 end;    /* one past the stream's last chunk, or the number of the group's last job */
	u8 catalog;
	bool is_queue;
};

struct delivery_ticket {
	u64 number;
	u64 filtered;	 /* GosSkip's number for the last event, or 0 */
	bool uninformed; /* it has events from before the node knew every template */
	bool wanted;	 /* some confirmed stream had a subscriber, or some queue group a member */
	u64 checked;	 /* 1 + d->progress at the last check, or 0 */
	struct ticket_mark *marks;
	size_t n, size;
};

bool ticket_is_full(const struct delivery *d, const struct delivery_ticket *ticket);

/* Makes the ticket wait for all that the stream holds now. Makes the ticket if *made is NULL. */
void ticket_add(struct delivery *d, struct delivery_ticket **made, struct stream *s);

/* Makes the ticket wait for a queue group's jobs up to that number. */
void ticket_add_queue(struct delivery_ticket *ticket, u64 group, u64 last_job);

/* Removes the marks of confirmed streams, and polls the others. Returns whether none is left. */
bool ticket_confirm_streams(struct delivery *d, struct delivery_ticket *ticket);

/*
 * Whether there was progress since the ticket was last checked. A check wakes its streams, so
 * checking on every run would never let them sleep.
 */
bool ticket_should_check(const struct delivery *d, struct delivery_ticket *ticket);

/* Whether a ticket that holds only streams is confirmed. May be called on every run. */
bool ticket_check(struct delivery *d, struct delivery_ticket *ticket);

#endif
