// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/catalog.h"

#include "delivery/outbox.h"
#include "delivery/topic.h"
#include "delivery/writer.h"

#define ENTRY_MAX_BYTES (2 * sizeof(u64) + 2 * VARINT_MAX_BYTES)

bool catalog_entry_decode(struct catalog_entry *entry, const struct record *record)
{
	struct decoder data = DECODER(record->payload, record->payload_len);

	entry->route = get_u64(&data);
	entry->stream = get_u64(&data);
	entry->end = get_bounded(&data, SEQ_LIMIT);
	entry->idle_us = get_varint(&data);
	return !data.bad;
}

struct catalog *catalog_get(struct delivery *d, u8 number)
{
	struct catalog *catalog = d->catalogs[number];

	if (catalog)
		return catalog;
	catalog = d->catalogs[number] = xcalloc(1, sizeof(*catalog));
	catalog->topic = topic_get_catalog(d, number);
	TAILQ_INIT(&catalog->listed);
	return catalog;
}

bool catalog_has_room(const struct delivery *d, u8 number)
{
	const struct catalog *catalog = d->catalogs[number];
	const struct stream *own = catalog ? catalog->topic->own : NULL;

	/*
	 * outbox_has_room() grants every stream a small reserve. Listed streams are too many for
	 * that, so the node's total is checked here.
	 */
	return !outboxes_are_full(d) && (!own || outbox_has_room(d, own, &(struct record){ 0 }));
}

/* Returns the entry's mark: the end of the catalog's stream once it holds the entry. */
static u64 add_entry(struct delivery *d, struct catalog *catalog, const struct catalog_entry *entry,
		     bool unpaced)
{
	struct stream *own = outbox_stream(d, catalog->topic);
	u8 bytes[ENTRY_MAX_BYTES];
	struct encoder e = ENCODER(bytes, sizeof(bytes));

	put_u64(&e, entry->route);
	put_u64(&e, entry->stream);
	put_varint(&e, entry->end);
	put_varint(&e, entry->idle_us);
	outbox_add(d, own, &(struct record){ .payload = bytes, .payload_len = e.len });
	if (!own->writer)
		writer_open(d, own);
	writer_on_publish(d, own, unpaced);
	return outbox_end(own->outbox);
}

void catalog_unlist(struct delivery *d, struct stream *s)
{
	TAILQ_REMOVE(&d->catalogs[s->topic->catalog]->listed, s, by_use);
	TAILQ_INSERT_TAIL(&d->idle, s, by_use);
	s->outbox->listed = false;
}

void catalog_list(struct delivery *d, struct stream *s, bool unpaced)
{
	struct catalog *catalog = catalog_get(d, s->topic->catalog);
	struct outbox *outbox = s->outbox;

	outbox_close_batch(d, s);
	if (unpaced)
		outbox_skip_all(d, s);
	if (outbox->listed)
		catalog_unlist(d, s);
	TAILQ_REMOVE(&d->idle, s, by_use);
	TAILQ_INSERT_TAIL(&catalog->listed, s, by_use);
	outbox->listed = true;
	outbox->catalog_mark =
		add_entry(d, catalog,
			  &(struct catalog_entry){ s->route, s->id, outbox_end(outbox),
						   d->now_us - outbox->published_us },
			  unpaced);
}

void catalog_tell_lost(struct delivery *d, u64 template_id, u64 group, u64 until_us)
{
	struct catalog_entry entry = { group, group ? 0 : template_id, 0, d->now_us - until_us };

	add_entry(d, catalog_get(d, topic_catalog_of(template_id)), &entry, false);
}

void catalog_release(struct delivery *d, struct catalog *catalog, u64 mark)
{
	struct stream *s;

	while ((s = TAILQ_FIRST(&catalog->listed)) && s->outbox->catalog_mark <= mark) {
		catalog_unlist(d, s);
		outbox_skip_all(d, s);
		if (d->refused)
			d->retry_us = d->now_us;
	}
}

void catalogs_release_all(struct delivery *d)
{
	for (size_t i = 0; i < CATALOGS; i++) {
		if (d->catalogs[i])
			catalog_release(d, d->catalogs[i], SEQ_LIMIT);
	}
}

void catalogs_hurry(struct delivery *d)
{
	for (u8 i = 0; i < CATALOGS; i++) {
		if (d->catalogs[i] && !TAILQ_EMPTY(&d->catalogs[i]->listed))
			catalog_confirmed(d, i, SEQ_LIMIT);
	}
}

bool catalog_confirmed(struct delivery *d, u8 number, u64 mark)
{
	return !mark || writer_confirm(d, d->catalogs[number]->topic->own, mark);
}
