/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The events that this node has published and not yet settled. An event has one transfer for each
 * template that fits it, and is settled when all of those are complete or it is given up.
 * publisher.c sends the transfers.
 */
#ifndef OVERLAY_GOSSKIP_SEND_QUEUE_H
#define OVERLAY_GOSSKIP_SEND_QUEUE_H

#include "overlay/gosskip/core.h"
#include "overlay/gosskip/uncovered.h"

struct queued_event {
	TAILQ_ENTRY(queued_event) link;
	LIST_HEAD(, transfer) transfers;
	u64 number;
	u64 published_us;
	bool left; /* a copy has left this node */
	size_t len, attrs_len;
	u8 bytes[]; /* the payload, the attributes and the topic */
};

/* The sending of one event, or of a loss notice, to one range of the ring. */
struct transfer {
	TAILQ_ENTRY(transfer) link;
	LIST_ENTRY(transfer) sibling;
	struct queued_event *event; /* NULL for a loss notice */
	u64 template_id;
	u32 id;
	struct timer timer;
	struct uncovered uncovered;
	unsigned int probes, tries;
	bool waiting;	/* in the queue's `waiting` list */
	bool in_flight; /* on its first probe or first try, which is what the window counts */
	bool on_credit; /* it left before anything was known of its range */
};

struct send_queue {
	TAILQ_HEAD(, queued_event) events; /* by number */
	TAILQ_HEAD(, transfer) waiting;	   /* those that have yet to leave, in order */
	struct queued_event *unplanned;	   /* the first event that has no transfers yet */
	struct map transfers;		   /* by id */
	struct timers timers;
	size_t n_events;
	size_t n_pieces; /* uncovered, in all transfers */
	unsigned int in_flight;
	u64 last_number;
	u32 last_transfer_id;
	bool progressed; /* an event was settled since ops.progress was last called */

	/*
	 * Where events were given up. This range waits while an earlier loss notice is under way.
	 */
	struct skip_range loss;
	bool has_loss;
	struct transfer *loss_notice;
};

void send_queue_init(struct send_queue *queue);
void send_queue_free(struct send_queue *queue);

/* These four implement gosskip_publish(), _has_room(), _settled() and _give_up(). */
u64 send_queue_add(struct gosskip *g, const char *topic, const struct record *record);
bool send_queue_has_room(const struct send_queue *queue);
u64 send_queue_settled(const struct send_queue *queue);
bool send_queue_give_up(struct gosskip *g);

/* Gives up the events that were published GIVE_UP_US ago. */
void send_queue_expire(struct gosskip *g);

/* Makes the transfers of new events, once the templates are known and while there is room. */
void send_queue_plan(struct gosskip *g);
bool send_queue_can_plan(const struct gosskip *g);

void send_queue_stop_waiting(struct send_queue *queue, struct transfer *transfer);
void send_queue_set_in_flight(struct send_queue *queue, struct transfer *transfer, bool in_flight);

/* Takes an acknowledged range out of the transfer. Returns whether nothing is left. */
bool send_queue_cover(struct send_queue *queue, struct transfer *transfer,
		      const struct skip_range *covered);

/* Frees the transfer, and settles its event if that has no other. */
void send_queue_complete(struct gosskip *g, struct transfer *transfer);

#endif
