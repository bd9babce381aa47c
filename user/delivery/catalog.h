/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A catalog is a route on which publishers list their streams that have none, at about 20 bytes for
 * each. A node subscribes to the catalogs of all that it subscribes to, and recalls a listed stream
 * that it lacks, which then gets its route: see recalls.h. A catalog's stream is like any other,
 * so pacing, repair and gaps cover the streams that it lists. This is the publisher's end.
 */
#ifndef DELIVERY_CATALOG_H
#define DELIVERY_CATALOG_H

#include "delivery/stream.h"

struct catalog {
	struct topic *topic;
	struct stream_list listed; /* ours, pinned until the subscribers have seen their entries */
	u64 forgotten_mark;	   /* the highest of our streams that have been forgotten since */
	LIST_HEAD(, delivery_sub) subs;
};

/* The payload of a record. With a route or a stream of 0 it tells of events that no stream holds.
 */
struct catalog_entry {
	u64 route;
	u64 stream;  /* with no route, a template: the events were for any of its groups */
	u64 end;     /* of the stream's chunks */
	u64 idle_us; /* since the last event */
};

/* Fields after the known ones are skipped. */
bool catalog_entry_decode(struct catalog_entry *entry, const struct record *record);

struct catalog *catalog_get(struct delivery *d, u8 number);
void catalogs_free(struct delivery *d);

bool catalog_has_room(const struct delivery *d, u8 number);

/* Takes a stream without a writer. An unpaced publisher's chunks are not pinned. */
void catalog_list(struct delivery *d, struct stream *s, bool unpaced);

/* The stream rests, with its chunks as they are. */
void catalog_unlist(struct delivery *d, struct stream *s);

/* Gives a gap to those on a template's group, or with 0 on any, who were live by that time. */
void catalog_tell_lost(struct delivery *d, u64 template_id, u64 group, u64 until_us);

/* Makes the streams idle whose entries lie below the mark, and unpins their chunks. */
void catalog_release(struct delivery *d, struct catalog *catalog, u64 mark);
void catalogs_release_all(struct delivery *d);

/* A publisher waits for listed streams to rest. */
void catalogs_hurry(struct delivery *d);

void catalog_on_forget(struct delivery *d, const struct stream *s);

/*
 * Whether every live subscriber has seen the entries below the mark, and recalled what it wants.
 * If not, it finds out without delay.
 */
bool catalog_confirmed(struct delivery *d, u8 number, u64 mark);

#endif
