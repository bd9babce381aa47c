// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/queue.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "server/sink.h"

#define MALLOC_OVERHEAD 16
#define ENTRY_COST (sizeof(struct client_queue_entry) + MALLOC_OVERHEAD)
#define GAP_FIXED_BYTES (FRAME_HEADER + 2 + 2 * sizeof(u64) + 1)

/* These bound the writing for one client in one turn of the loop. */
#define WRITE_CALLS 8
#define WRITE_PARTS 256

#define CHUNK_PARTS 3

struct client_queue_entry {
	TAILQ_ENTRY(client_queue_entry) link;
	struct client_chunk *chunk;
};

struct client_chunk *chunk_new(struct queue_totals *totals, const struct source *source,
			       size_t size)
{
	size_t topic_size = source ? strlen(source->topic) + 1 : 0;
	size_t origin_size = source ? strlen(source->origin) + 1 : 0;
	size_t cost = sizeof(struct client_chunk) + size + topic_size + origin_size;
	struct client_chunk *chunk = xmalloc(cost);

	*chunk = (struct client_chunk){
		.totals = totals,
		.made_us = clock_now_us(),
		.cost = cost + MALLOC_OVERHEAD,
		.size = size,
		.refs = 1,
	};
	if (source) {
		u8 *names = chunk->bytes + size;

		chunk->source.topic = memcpy(names, source->topic, topic_size);
		chunk->source.origin = memcpy(names + topic_size, source->origin, origin_size);
		chunk->source.epoch = source->epoch;
	}
	totals->bytes += chunk->cost;
	return chunk;
}

void chunk_share_payload(struct client_chunk *chunk, struct blob *blob, const struct record *record)
{
	chunk->blob = blob_get(blob);
	chunk->payload = (struct iovec){ blob->bytes + (record->payload - blob->bytes),
					 record->payload_len };
	chunk->size += record->payload_len;
	chunk->cost += record->payload_len;
	chunk->totals->bytes += record->payload_len;
}

void chunk_put(struct client_chunk *chunk)
{
	if (--chunk->refs)
		return;
	chunk->totals->bytes -= chunk->cost;
	blob_put(chunk->blob);
	free(chunk);
}

static int compare_sources(const void *left, const void *right)
{
	const struct source *a = left, *b = right;
	int order;

	if (a->epoch != b->epoch)
		return a->epoch < b->epoch ? -1 : 1;
	order = strcmp(a->topic, b->topic);
	return order ? order : strcmp(a->origin, b->origin);
}

static struct client_chunk *open_gap(const struct client_queue *queue, const struct source *source)
{
	struct client_chunk **found = tfind(source, &queue->open_gaps, compare_sources);

	return found ? *found : NULL;
}

/* If the chunk is a gap report, stops it from growing. A frame must not change once partly sent. */
static void close_gap(struct client_queue *queue, const struct client_chunk *chunk)
{
	if (chunk->lost && open_gap(queue, &chunk->source) == chunk)
		tdelete(chunk, &queue->open_gaps, compare_sources);
}

/* Takes over a reference. The caller links the entry. */
static struct client_queue_entry *entry_new(struct client_queue *queue, struct client_chunk *chunk)
{
	struct client_queue_entry *entry = xmalloc(sizeof(*entry));

	if (!queue->bytes && !queue->padding)
		queue->read_us = chunk->made_us;
	entry->chunk = chunk;
	queue->bytes += chunk->cost + ENTRY_COST;
	queue->totals->bytes += ENTRY_COST;
	return entry;
}

static void entry_free(struct client_queue *queue, struct client_queue_entry *entry)
{
	close_gap(queue, entry->chunk);
	if (queue->ack == entry->chunk)
		queue->ack = NULL;
	queue->bytes -= entry->chunk->cost + ENTRY_COST;
	queue->totals->bytes -= ENTRY_COST;
	chunk_put(entry->chunk);
	free(entry);
}

static void append(struct client_queue *queue, struct client_chunk *chunk)
{
	struct client_queue_entry *entry = entry_new(queue, chunk);

	TAILQ_INSERT_TAIL(&queue->entries, entry, link);
}

void queue_init(struct client_queue *queue, struct queue_totals *totals)
{
	*queue = (struct client_queue){ .totals = totals };
	TAILQ_INIT(&queue->entries);
}

void queue_clear(struct client_queue *queue)
{
	struct client_queue_entry *entry, *next;

	for (entry = TAILQ_FIRST(&queue->entries); entry; entry = next) {
		next = TAILQ_NEXT(entry, link);
		entry_free(queue, entry);
	}
	queue_init(queue, queue->totals);
}

void queue_gap(struct client_queue *queue, const struct source *source, u64 lost)
{
	struct frame frame = { .type = FRAME_GAP };
	struct client_chunk *gap = open_gap(queue, source);

	frame_set_source(&frame, source);
	if (!gap) {
		gap = chunk_new(queue->totals, source,
				GAP_FIXED_BYTES + strlen(frame.topic) + strlen(frame.origin));
		append(queue, gap);
		queue->totals->gaps++;
		/* If tsearch() runs out of memory, the next loss just gets its own report. */
		tsearch(gap, &queue->open_gaps, compare_sources);
	}
	if (__builtin_add_overflow(gap->lost, lost, &gap->lost))
		gap->lost = LOST_UNKNOWN;
	frame.lost = gap->lost;
	frame_encode(gap->bytes, &frame);
}

static void overflow(struct client_queue *queue, const struct source *source, u32 events)
{
	queue->totals->overflowed += events;
	queue_gap(queue, source, events);
}

void queue_events(struct client_queue *queue, struct client_chunk *chunk)
{
	if (queue->bytes + chunk->cost > QUEUE_MAX_BYTES) {
		overflow(queue, &chunk->source, chunk->events);
		return;
	}
	/* What is lost after these events must be reported after them. */
	tdelete(&chunk->source, &queue->open_gaps, compare_sources);
	chunk->refs++;
	append(queue, chunk);
}

static struct client_chunk *encode(struct client_queue *queue, const struct frame *frame)
{
	struct client_chunk *chunk =
		chunk_new(queue->totals, NULL, FRAME_MAX_OVERHEAD + frame->text_len);

	chunk->size = frame_encode(chunk->bytes, frame);
	return chunk;
}

void queue_frame(struct client_queue *queue, const struct frame *frame)
{
	append(queue, encode(queue, frame));
}

void queue_record(struct client_queue *queue, const struct frame *frame,
		  const struct record *record)
{
	size_t size = FRAME_MAX_OVERHEAD + frame_record_room(record);
	struct client_chunk *chunk = chunk_new(queue->totals, NULL, size);
	struct encoder e = ENCODER(chunk->bytes, size);

	frame_begin(&e, frame);
	put_record(&e, record);
	frame_end(&e, 1);
	chunk->size = e.len;
	append(queue, chunk);
}

bool queue_ack(struct client_queue *queue, u64 held, u64 confirmed)
{
	struct client_queue_entry *entry, *first = TAILQ_FIRST(&queue->entries);

	if (queue->ack)
		return false;
	queue->ack = encode(
		queue, &(struct frame){ .type = FRAME_ACK, .held = held, .confirmed = confirmed });
	entry = entry_new(queue, queue->ack);
	if (queue->written)
		TAILQ_INSERT_AFTER(&queue->entries, first, entry, link);
	else
		TAILQ_INSERT_HEAD(&queue->entries, entry, link);
	return true;
}

/*
 * Returns the first entry that may be replaced by a gap, and sets *sent to the number of its events
 * that were written whole. A half-sent frame of events is finished with zeroes, which make the
 * client discard it, so that a stopped client cannot pin a large event in memory.
 */
static struct client_queue_entry *withdraw_first(struct client_queue *queue, u32 *sent)
{
	struct client_queue_entry *first = TAILQ_FIRST(&queue->entries);
	const u8 *frame;
	size_t at = 0;
	u32 events = 0;

	if (!queue->written)
		return first;
	for (frame = first->chunk->bytes; at + frame_size(frame + at) <= queue->written;
	     at += frame_size(frame + at))
		events += frame_count(frame + at);
	if (!first->chunk->events || (queue->written > at && queue->written < at + FRAME_HEADER))
		return TAILQ_NEXT(first, link);
	queue->padding = queue->written > at ? at + frame_size(frame + at) - queue->written : 0;
	queue->written = 0;
	*sent = events;
	return first;
}

bool queue_shed(struct client_queue *queue)
{
	struct client_queue_entry *last = TAILQ_LAST(&queue->entries, queue_entries);
	struct client_queue_entry *entry, *next;
	u64 overflowed = queue->totals->overflowed;
	u32 sent = 0;

	TAILQ_FOREACH(entry, &queue->entries, link)
		close_gap(queue, entry->chunk);

	/* Move each entry to the tail in turn. There the losses of one source merge into a gap. */
	for (entry = withdraw_first(queue, &sent); entry; entry = next) {
		struct client_chunk *chunk = entry->chunk;

		next = entry == last ? NULL : TAILQ_NEXT(entry, link);
		TAILQ_REMOVE(&queue->entries, entry, link);
		if (!chunk->events && !chunk->lost) {
			TAILQ_INSERT_TAIL(&queue->entries, entry, link);
			continue;
		}
		if (chunk->events)
			overflow(queue, &chunk->source, chunk->events - sent);
		else
			queue_gap(queue, &chunk->source, chunk->lost);
		sent = 0;
		entry_free(queue, entry);
	}
	return queue->totals->overflowed != overflowed;
}

u64 queue_age_us(const struct client_queue *queue, u64 now_us)
{
	const struct client_queue_entry *entry = TAILQ_FIRST(&queue->entries);

	if (entry && entry->chunk == queue->ack)
		entry = TAILQ_NEXT(entry, link);
	return entry ? now_us - entry->chunk->made_us : 0;
}

bool queue_is_backlog(const struct client_queue *queue, int fd, u64 now_us)
{
	return is_backlog(fd, queue->bytes, now_us - queue->read_us, queue_age_us(queue, now_us));
}

/* Fills in iov with the chunk's bytes after the first `skip`. Returns how many parts that took. */
static size_t list_parts(struct client_chunk *chunk, size_t skip, struct iovec *iov)
{
	size_t own = chunk->size - chunk->payload.iov_len, after = chunk->blob != NULL, n = 0;
	const struct iovec parts[CHUNK_PARTS] = { { chunk->bytes, own - after },
						  chunk->payload,
						  { chunk->bytes + own - after, after } };

	for (const struct iovec *part = parts; part < parts + CHUNK_PARTS; part++) {
		if (skip < part->iov_len)
			iov[n++] =
				(struct iovec){ (u8 *)part->iov_base + skip, part->iov_len - skip };
		skip -= MIN(skip, part->iov_len);
	}
	return n;
}

static size_t gather(const struct client_queue *queue, struct iovec *iov)
{
	static u8 zeroes[FRAME_BATCH];
	const struct client_queue_entry *entry;
	size_t n = 0, skip = queue->written;

	if (queue->padding) {
		iov[0] = (struct iovec){ zeroes, MIN(queue->padding, sizeof(zeroes)) };
		return 1;
	}
	TAILQ_FOREACH(entry, &queue->entries, link) {
		n += list_parts(entry->chunk, skip, iov + n);
		skip = 0;
		if (n + CHUNK_PARTS > WRITE_PARTS)
			break;
	}
	return n;
}

static void advance(struct client_queue *queue, size_t sent)
{
	struct client_queue_entry *entry = TAILQ_FIRST(&queue->entries), *next;

	if (queue->padding) {
		queue->padding -= sent;
		return;
	}
	// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow TAILQ_REMOVE
	for (queue->written += sent; entry && queue->written >= entry->chunk->size; entry = next) {
		next = TAILQ_NEXT(entry, link);
		queue->written -= entry->chunk->size;
		TAILQ_REMOVE(&queue->entries, entry, link);
		entry_free(queue, entry);
	}
	if (entry && queue->written)
		close_gap(queue, entry->chunk);
}

int queue_write(struct client_queue *queue, int fd)
{
	struct iovec iov[WRITE_PARTS];
	struct msghdr message = { .msg_iov = iov };

	for (int calls = 0; queue->bytes || queue->padding; calls++) {
		ssize_t sent;

		if (calls == WRITE_CALLS)
			return -EAGAIN;
		message.msg_iovlen = gather(queue, iov);
		sent = sendmsg(fd, &message, MSG_NOSIGNAL);
		if (sent < 0)
			return -errno;
		advance(queue, (size_t)sent);
		queue->read_us = clock_now_us();
	}
	return 0;
}
