// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/send_queue.h"

#include <stdlib.h>

#include "overlay/gosskip/partitions.h"
#include "overlay/gosskip/spread_message.h"
#include "overlay/gosskip/template_table.h"

/* Past these, send_queue_has_room() is false. */
#define ROOM_EVENTS 1024
#define ROOM_TRANSFERS 8192

#define MAX_TRANSFERS 65536
#define MAX_PIECES 131072

void send_queue_init(struct send_queue *queue)
{
	TAILQ_INIT(&queue->events);
	TAILQ_INIT(&queue->waiting);
}

u64 send_queue_settled(const struct send_queue *queue)
{
	const struct queued_event *first = TAILQ_FIRST(&queue->events);

	return first ? first->number - 1 : queue->last_number;
}

bool send_queue_has_room(const struct send_queue *queue)
{
	return queue->n_events < ROOM_EVENTS && queue->transfers.count < ROOM_TRANSFERS &&
	       queue->last_number - send_queue_settled(queue) < SPREAD_WINDOW / 2;
}

static struct transfer *transfer_new(struct send_queue *queue, const struct skip_range *whole)
{
	struct transfer *transfer = xcalloc(1, sizeof(*transfer));

	/* Id 0 is for the probes that renew a proxy filter, which belong to no transfer. */
	queue->last_transfer_id += 1 + (queue->last_transfer_id == UINT32_MAX);
	transfer->id = queue->last_transfer_id;
	transfer->uncovered.whole = *whole;
	transfer->waiting = true;
	map_put(&queue->transfers, transfer->id, transfer);
	TAILQ_INSERT_TAIL(&queue->waiting, transfer, link);
	return transfer;
}

void send_queue_stop_waiting(struct send_queue *queue, struct transfer *transfer)
{
	if (transfer->waiting)
		TAILQ_REMOVE(&queue->waiting, transfer, link);
	transfer->waiting = false;
}

void send_queue_set_in_flight(struct send_queue *queue, struct transfer *transfer, bool in_flight)
{
	queue->in_flight += in_flight - transfer->in_flight;
	transfer->in_flight = in_flight;
}

static void transfer_free(struct send_queue *queue, struct transfer *transfer)
{
	send_queue_stop_waiting(queue, transfer);
	send_queue_set_in_flight(queue, transfer, false);
	timer_set(&queue->timers, &transfer->timer, NEVER);
	map_del(&queue->transfers, transfer->id);
	if (transfer->event)
		LIST_REMOVE(transfer, sibling);
	else
		queue->loss_notice = NULL;
	queue->n_pieces -= transfer->uncovered.n_pieces;
	free(transfer->uncovered.pieces);
	free(transfer);
}

static void settle(struct gosskip *g, struct queued_event *event)
{
	struct send_queue *queue = g->queue;

	if (queue->unplanned == event)
		queue->unplanned = TAILQ_NEXT(event, link);
	TAILQ_REMOVE(&queue->events, event, link);
	queue->n_events--;
	queue->progressed = true;
	free(event);
}

bool send_queue_cover(struct send_queue *queue, struct transfer *transfer,
		      const struct skip_range *covered)
{
	size_t n_before = transfer->uncovered.n_pieces;
	bool done = uncovered_subtract(&transfer->uncovered, covered, queue->n_pieces < MAX_PIECES);

	queue->n_pieces += transfer->uncovered.n_pieces - n_before;
	return done;
}

void send_queue_complete(struct gosskip *g, struct transfer *transfer)
{
	struct queued_event *event = transfer->event;

	g->partitions->settled_us = gosskip_now(g);
	transfer_free(g->queue, transfer);
	if (!event || !LIST_EMPTY(&event->transfers))
		return;
	g->stats.stopped += !event->left;
	settle(g, event);
}

static void note_loss(struct send_queue *queue, const struct skip_position *from,
		      const struct skip_position *to)
{
	if (!queue->has_loss || position_below(from, &queue->loss.from))
		queue->loss.from = *from;
	if (!queue->has_loss || position_below(&queue->loss.to, to))
		queue->loss.to = *to;
	queue->has_loss = true;
}

static void give_up(struct gosskip *g, struct queued_event *event)
{
	struct skip_range all = range_of_all();
	const struct skip_range *pieces;
	struct transfer *transfer, *next;
	size_t n;

	if (event == g->queue->unplanned)
		note_loss(g->queue, &all.from, &all.to);
	for (transfer = LIST_FIRST(&event->transfers); transfer; transfer = next) {
		next = LIST_NEXT(transfer, sibling);
		pieces = uncovered_pieces(&transfer->uncovered, &n);
		note_loss(g->queue, &pieces[0].from, &pieces[n - 1].to);
		transfer_free(g->queue, transfer);
	}
	g->stats.given_up++;
	settle(g, event);
}

bool send_queue_give_up(struct gosskip *g)
{
	struct send_queue *queue = g->queue;
	struct queued_event *event, *next;

	for (event = TAILQ_FIRST(&queue->events); event; event = next) {
		next = TAILQ_NEXT(event, link);
		give_up(g, event);
		gosskip_wake(g, gosskip_now(g));
	}
	return !queue->has_loss && !queue->loss_notice;
}

void send_queue_expire(struct gosskip *g)
{
	struct send_queue *queue = g->queue;
	struct queued_event *event, *next;

	for (event = TAILQ_FIRST(&queue->events);
	     event && gosskip_now(g) >= event->published_us + GIVE_UP_US; event = next) {
		next = TAILQ_NEXT(event, link);
		give_up(g, event);
	}
}

u64 send_queue_add(struct gosskip *g, const char *topic, const struct record *record)
{
	size_t size = record->payload_len + record->attrs_len + strlen(topic) + 1;
	struct queued_event *event = xcalloc(1, sizeof(*event) + size);
	struct encoder e = ENCODER(event->bytes, size);
	struct send_queue *queue = g->queue;

	if (queue->last_number - send_queue_settled(queue) == SPREAD_WINDOW)
		give_up(g, TAILQ_FIRST(&queue->events));
	event->number = ++queue->last_number;
	event->published_us = gosskip_now(g);
	event->len = record->payload_len;
	event->attrs_len = record->attrs_len;
	put_bytes(&e, record->payload, record->payload_len);
	put_bytes(&e, record->attrs, record->attrs_len);
	put_bytes(&e, topic, strlen(topic));
	TAILQ_INSERT_TAIL(&queue->events, event, link);
	queue->n_events++;
	if (!queue->unplanned)
		queue->unplanned = event;
	gosskip_wake(g, gosskip_now(g));
	return event->number;
}

static void plan(struct gosskip *g, struct queued_event *event)
{
	const u8 *attrs = event->bytes + event->len;
	const char *topic = (const char *)attrs + event->attrs_len;
	const struct known_template *known;
	struct key_range keys;

	g->templates->asked_us = MAX(g->templates->asked_us, event->published_us);
	map_for_each(&g->templates->by_id, known) {
		struct skip_range whole;
		struct transfer *transfer;

		if (template_is_bare(&known->template) ||
		    !order_event_range(&known->template, topic, attrs, event->attrs_len, &keys))
			continue;
		whole = range_of_keys(&keys);
		transfer = transfer_new(g->queue, &whole);
		transfer->event = event;
		transfer->template_id = known->id;
		LIST_INSERT_HEAD(&event->transfers, transfer, sibling);
	}
	g->queue->unplanned = TAILQ_NEXT(event, link);
	if (LIST_EMPTY(&event->transfers)) {
		g->stats.stopped++;
		settle(g, event);
	}
}

bool send_queue_can_plan(const struct gosskip *g)
{
	return g->queue->unplanned && g->templates->informed &&
	       g->queue->transfers.count < MAX_TRANSFERS;
}

void send_queue_plan(struct gosskip *g)
{
	struct send_queue *queue = g->queue;

	while (send_queue_can_plan(g))
		plan(g, queue->unplanned);
	if (queue->has_loss && !queue->loss_notice) {
		queue->loss_notice = transfer_new(queue, &queue->loss);
		queue->has_loss = false;
	}
}

void send_queue_free(struct send_queue *queue)
{
	struct queued_event *event, *next;
	struct transfer *transfer;

	map_for_each(&queue->transfers, transfer)
		transfer_free(queue, transfer);
	for (event = TAILQ_FIRST(&queue->events); event; event = next) {
		next = TAILQ_NEXT(event, link);
		free(event);
	}
	map_clear(&queue->transfers);
	timers_clear(&queue->timers);
}
