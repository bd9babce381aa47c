// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/replies.h"

#include <stdlib.h>

#include "delivery/inbox.h"
#include "delivery/ticket.h"

/* Past either bound a request gets no verdict, and its asker's own timeout ends the wait. */
#define MAX_DOUBTS 4096
#define DOUBT_LIFE_US (10 * SEC)

/* A subscriber may have left just after it took the request, and its reply has a longer way. */
#define GRACE_US (10 * MSEC)

/* A request that may have had no subscriber. */
struct request_doubt {
	TAILQ_ENTRY(request_doubt) link;
	struct delivery_ticket *ticket; /* NULL once it has shown that there was none */
	u64 made_us;
	u64 due_us;
	struct return_address asker;
};

static u64 key_of(const struct return_address *asker)
{
	return mix64(asker->client) + asker->request;
}

static void doubt_free(struct delivery *d, struct request_doubt *doubt)
{
	if (!doubt)
		return;
	TAILQ_REMOVE(&d->inbox.doubts, doubt, link);
	delivery_ticket_free(doubt->ticket);
	free(map_del(&d->inbox.doubts_by_asker, key_of(&doubt->asker)));
}

void replies_watch(struct delivery *d, const struct return_address *asker,
		   struct delivery_ticket *ticket)
{
	struct request_doubt *doubt = xmalloc(sizeof(*doubt));
	struct direct_state *inbox = &d->inbox;

	doubt_free(d, map_get(&inbox->doubts_by_asker, key_of(asker)));
	if (inbox->doubts_by_asker.count == MAX_DOUBTS)
		doubt_free(d, TAILQ_FIRST(&inbox->doubts));
	*doubt = (struct request_doubt){ .ticket = ticket,
					 .made_us = d->now_us,
					 .due_us = d->now_us + DOUBT_LIFE_US,
					 .asker = *asker };
	TAILQ_INSERT_TAIL(&inbox->doubts, doubt, link);
	map_put(&inbox->doubts_by_asker, key_of(asker), doubt);

	/* So that the poll leaves right behind the request. */
	ticket_check(d, ticket);
}

bool delivery_own_address(struct delivery *d, struct return_address *address, u64 now_us)
{
	d->now_us = now_us;
	address->node = d->inbox.node;
	address->epoch = d->self.epoch;
	return inbox_open(d);
}

static void hand_over(struct delivery *d, const struct return_address *to,
		      const struct events *event)
{
	doubt_free(d, map_get(&d->inbox.doubts_by_asker, key_of(to)));
	d->stats.delivered++;
	d->ops->reply(d->ctx, to, event);
}

bool delivery_reply(struct delivery *d, const struct return_address *to,
		    const struct record *record, struct delivery_ticket **ticket, u64 now_us)
{
	struct direct reply = { DIRECT_REPLY, .numbers = { to->client, to->request },
				.record = *record };

	d->now_us = now_us;
	if (!to->node)
		return delivery_publish(d, to->topic, record, 1, false, ticket, now_us);
	if (to->epoch == d->self.epoch) {
		struct source source = { to->topic, d->self.name, d->self.epoch };

		hand_over(d, to, &(struct events){ source, 0, record, 1, now_us, NULL });
	} else if ((ticket && ticket_is_full(d, *ticket)) || !inbox_has_room(d, to->node, record)) {
		d->refused = true;
		return false;
	} else {
		memcpy(reply.topic, to->topic, sizeof(reply.topic));
		inbox_send(d, (struct direct_address){ to->node, to->epoch }, &reply, ticket);
		history_trim(&d->history, now_us);
	}
	d->stats.published++;
	return true;
}

void replies_receive(struct delivery *d, const struct direct *reply, const struct events *event)
{
	struct return_address to = { d->inbox.node, d->self.epoch, reply->numbers[0],
				     reply->numbers[1], "" };

	memcpy(to.topic, reply->topic, sizeof(to.topic));
	hand_over(d, &to, event);
}

/* Returns whether the doubt is over. */
static bool settle(struct delivery *d, struct request_doubt *doubt)
{
	if (doubt->ticket && ticket_check(d, doubt->ticket)) {
		if (ticket_was_wanted(doubt->ticket))
			return true;
		delivery_ticket_free(doubt->ticket);
		doubt->ticket = NULL;
		doubt->due_us = d->now_us + GRACE_US + (d->now_us - doubt->made_us);
	}
	if (d->now_us < doubt->due_us)
		return false;
	if (!doubt->ticket)
		d->ops->no_responders(d->ctx, &doubt->asker);
	return true;
}

u64 replies_run(struct delivery *d)
{
	struct request_doubt *doubt, *next;
	u64 due_us = NEVER;

	for (doubt = TAILQ_FIRST(&d->inbox.doubts); doubt; doubt = next) {
		next = TAILQ_NEXT(doubt, link);
		if (settle(d, doubt))
			doubt_free(d, doubt);
		else
			due_us = earlier(due_us, doubt->due_us);
	}
	return due_us;
}

void replies_free(struct delivery *d)
{
	struct request_doubt *doubt;

	map_for_each(&d->inbox.doubts_by_asker, doubt)
		doubt_free(d, doubt);
	map_clear(&d->inbox.doubts_by_asker);
}
