/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The publisher's end of the catalogs. A catalog is a shared route on which publishers list their
 * streams that have no route of their own, at about 20 bytes each. A node subscribes to the catalog
 * of each of its subscriptions. When it finds a stream there that it lacks, it recalls the stream,
 * and the publisher opens its route: see recalls.h. The list is itself an ordinary stream, so it is
 * paced and repaired, and losing part of it is a gap.
 */
#ifndef DELIVERY_CATALOG_H
#define DELIVERY_CATALOG_H

#include "delivery/stream.h"

struct catalog {
	struct topic *topic;
	struct stream_list listed; /* our streams whose entries are not yet acknowledged */
	u64 forgotten_mark; /* the highest catalog_mark of any stream that we have forgotten */
	LIST_HEAD(, delivery_sub) subs; /* the subscriptions that rely on this catalog */
};

/* The payload of a catalog's record. If route or stream is 0, it announces lost events instead. */
struct catalog_entry {
	u64 route;
	u64 stream;  /* if route is 0: the id of a template, any of whose groups lost events */
	u64 end;     /* one past the stream's last chunk */
	u64 idle_us; /* since the last event */
};

/* Fields after the known ones are skipped. */
bool catalog_entry_decode(struct catalog_entry *entry, const struct record *record);

struct catalog *catalog_get(struct delivery *d, u8 number);

bool catalog_has_room(const struct delivery *d, u8 number);

/* Lists a stream that has no writer. If paced, its chunks stay pinned while it is listed. */
void catalog_list(struct delivery *d, struct stream *s, bool unpaced);

/* Moves a listed stream to the idle list, and leaves its chunks pinned. */
void catalog_unlist(struct delivery *d, struct stream *s);

/*
 * Announces that a group lacks events published up to until_us, or with 0 for the group, that any
 * group of the template may. Subscriptions that were live by then get a gap.
 */
void catalog_tell_lost(struct delivery *d, u64 template_id, u64 group, u64 until_us);

/* Makes the streams idle whose entries lie below the mark, and unpins their chunks. */
void catalog_release(struct delivery *d, struct catalog *catalog, u64 mark);
void catalogs_release_all(struct delivery *d);

/* Polls urgently on every catalog with listed streams, because a publisher waits for their room. */
void catalogs_hurry(struct delivery *d);

/*
 * Whether every live subscriber has seen the entries below the mark, and has recalled the streams
 * that it wants. If not, polls for that urgently.
 */
bool catalog_confirmed(struct delivery *d, u8 number, u64 mark);

#endif
