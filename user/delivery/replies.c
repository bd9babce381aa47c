// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/replies.h"

#include <stdlib.h>

#include "delivery/inbox.h"
#include "delivery/ticket.h"

/* Past either bound the asker is told nothing, and its own timeout ends the wait. */
#define MAX_PENDING 4096
#define PENDING_LIFE_US (10 * SEC)

/* no_responders() waits this plus a round trip, as a subscriber may have replied and then left. */
#define GRACE_US (10 * MSEC)

/* A request that may have had no subscriber. */
struct pending_request {
	TAILQ_ENTRY(pending_request) link;
	struct delivery_ticket *ticket; /* NULL once it has shown that there was no subscriber */
	u64 made_us;
	u64 due_us;
	struct return_address asker;
};

static u64 key_of(const struct return_address *asker)
{
	return mix64(asker->client) + asker->request;
}

static void pending_free(struct delivery *d, struct pending_request *pending)
{
	if (!pending)
		return;
	TAILQ_REMOVE(&d->direct.requests, pending, link);
	delivery_ticket_free(pending->ticket);
	free(map_del(&d->direct.requests_by_asker, key_of(&pending->asker)));
}

static bool is_confirmed(struct delivery *d, struct delivery_ticket *ticket)
{
	return ticket_should_check(d, ticket) && delivery_confirmed(d, ticket, d->now_us);
}

void replies_watch(struct delivery *d, const struct return_address *asker,
		   struct delivery_ticket *ticket)
{
	struct pending_request *pending = xmalloc(sizeof(*pending));
	struct direct_state *direct = &d->direct;

	pending_free(d, map_get(&direct->requests_by_asker, key_of(asker)));
	if (direct->requests_by_asker.count == MAX_PENDING)
		pending_free(d, TAILQ_FIRST(&direct->requests));
	*pending = (struct pending_request){ .ticket = ticket,
					     .made_us = d->now_us,
					     .due_us = d->now_us + PENDING_LIFE_US,
					     .asker = *asker };
	TAILQ_INSERT_TAIL(&direct->requests, pending, link);
	map_put(&direct->requests_by_asker, key_of(asker), pending);

	/* Checking the ticket now makes an urgent poll leave right behind the request. */
	is_confirmed(d, ticket);
}

bool delivery_own_address(struct delivery *d, struct return_address *address, u64 now_us)
{
	d->now_us = now_us;
	address->node = d->direct.node;
	address->epoch = d->self.epoch;
	return inbox_open(d);
}

static void hand_over(struct delivery *d, const struct return_address *to,
		      const struct events *event)
{
	pending_free(d, map_get(&d->direct.requests_by_asker, key_of(to)));
	d->stats.delivered++;
	d->ops->reply(d->ctx, to, event);
}

bool replies_send(struct delivery *d, const struct return_address *to, const struct record *record,
		  struct delivery_ticket **ticket)
{
	struct direct reply = { DIRECT_REPLY, .numbers = { to->client, to->request },
				.record = *record };

	if (to->epoch == d->self.epoch) {
		struct source source = { to->topic, d->self.name, d->self.epoch };

		hand_over(d, to, &(struct events){ source, 0, record, 1, d->now_us, NULL });
	} else if ((ticket && ticket_is_full(d, *ticket)) || !inbox_has_room(d, to->node, record)) {
		d->refused = true;
		return false;
	} else {
		memcpy(reply.topic, to->topic, sizeof(reply.topic));
		inbox_send(d, (struct direct_address){ to->node, to->epoch }, &reply, ticket);
		history_trim(&d->history, d->now_us);
	}
	d->stats.published++;
	return true;
}

void replies_receive(struct delivery *d, const struct direct *reply, const struct events *event)
{
	struct return_address to = { d->direct.node, d->self.epoch, reply->numbers[0],
				     reply->numbers[1], "" };

	memcpy(to.topic, reply->topic, sizeof(to.topic));
	hand_over(d, &to, event);
}

/* Returns whether the request needs no more watching. */
static bool settle(struct delivery *d, struct pending_request *pending)
{
	if (pending->ticket && is_confirmed(d, pending->ticket)) {
		if (pending->ticket->wanted)
			return true;
		delivery_ticket_free(pending->ticket);
		pending->ticket = NULL;
		pending->due_us = d->now_us + GRACE_US + (d->now_us - pending->made_us);
	}
	if (d->now_us < pending->due_us)
		return false;
	if (!pending->ticket)
		d->ops->no_responders(d->ctx, &pending->asker);
	return true;
}

u64 replies_run(struct delivery *d)
{
	struct pending_request *pending, *next;
	u64 due_us = NEVER;

	for (pending = TAILQ_FIRST(&d->direct.requests); pending; pending = next) {
		next = TAILQ_NEXT(pending, link);
		if (settle(d, pending))
			pending_free(d, pending);
		else
			due_us = earlier(due_us, pending->due_us);
	}
	return due_us;
}

void replies_free(struct delivery *d)
{
	struct pending_request *pending;

	map_for_each(&d->direct.requests_by_asker, pending)
		pending_free(d, pending);
	map_clear(&d->direct.requests_by_asker);
}
