/* SPDX-License-Identifier: BSD-2-Clause */
/* Packs the events that this node publishes into chunks, and pins them until they are released. */
#ifndef DELIVERY_OUTBOX_H
#define DELIVERY_OUTBOX_H

#include "delivery/stream.h"

/* released <= sent <= next.seq */
struct outbox {
	u64 released; /* chunks below this may be evicted */
	u64 sent;
	struct stream_position next; /* the next chunk to be closed, and the next event */
	u64 last_stamp;		     /* of the last chunk closed */
	size_t pending_bytes;	     /* of the chunks that are not released */
	size_t unsent_bytes;	     /* of the chunks that are not sent */
	size_t room;		     /* for data in one chunk */
	u64 published_us;	     /* when it last took an event */

	u64 catalog_mark; /* the end of the catalog's stream just after our last entry there */
	bool listed;	  /* that entry is not yet acknowledged */

	u64 run_source; /* in a group's stream: the id of the stream of the last event's topic */
	u64 run_seq;	/* the number of the next event in that stream */

	u64 ticket;	    /* the number of the last ticket that this stream was added to */
	size_t ticket_slot; /* its index in that ticket's marks */

	/* The open batch, which takes further small events until it is full or is sent. */
	struct chunk open;
	u8 *open_data; /* NULL if there is none */
};

/* Finds or makes this node's stream on the topic. It forgets no other: see own_make_room(). */
struct stream *outbox_stream(struct delivery *d, struct topic *topic);
void outbox_free(struct delivery *d, struct stream *s);

/* Whether a paced publisher may add the record. */
bool outbox_has_room(const struct delivery *d, const struct stream *s, const struct record *record);

/* Whether the node's streams together have pinned all that they may. */
bool outboxes_are_full(const struct delivery *d);

/* Whether so much is pinned that a publisher may soon have to wait. */
bool outbox_is_filling(const struct delivery *d, const struct outbox *outbox);

/* Whether there is an open batch with room for the record. */
bool outbox_fits_batch(const struct outbox *outbox, const struct record *record);
void outbox_add(struct delivery *d, struct stream *s, const struct record *record);

void outbox_close_batch(struct delivery *d, struct stream *s);

/* One past the last chunk, the open one included. */
u64 outbox_end(const struct outbox *outbox);

/* Counts the next chunk as sent, and returns it. */
const struct chunk *outbox_take(struct delivery *d, struct stream *s);

/* Unpins the chunks below that number, so that history may evict them. */
void outbox_release(struct delivery *d, struct stream *s, u64 below);

/* Counts all chunks as sent, and releases them. */
void outbox_skip_all(struct delivery *d, struct stream *s);

/* The first chunk held that was published at or after the stamp, or else the next to be closed. */
u64 outbox_seek(const struct stream *s, u64 stamp);

/* The stamp of the chunk before `seq`, which must be held or be the next to be closed. */
u64 outbox_stamp_before(const struct stream *s, u64 seq);

/* Answers a pull for the head, for a seek or for an evicted chunk. False for any other item. */
bool outbox_put_position(struct encoder *e, const struct delivery *d, const struct stream *s,
			 u64 item);

#endif
