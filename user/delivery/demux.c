// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/demux.h"

#include <stdlib.h>

#include "delivery/inbox.h"
#include "delivery/members.h"
#include "delivery/queue_groups.h"
#include "delivery/replies.h"
#include "delivery/subscribe.h"

/* `event` describes the record that carried the message: who sent it, and when. */
static void receive(struct delivery *d, const struct direct *message, struct events event)
{
	event.source.topic = message->topic;
	event.records = &message->record;
	event.n = 1;
	switch (message->kind) {
	case DIRECT_REPLY:
		replies_receive(d, message, &event);
		break;
	case DIRECT_HELLO:
		members_on_hello(d, message, &event);
		break;
	case DIRECT_STATUS:
		queue_groups_on_status(d, message, event.published_us);
		break;
	case DIRECT_JOB:
	case DIRECT_PING:
		members_receive(d, message, &event);
		break;
	}
}

void demux_receive(struct delivery *d, const struct events *events)
{
	struct direct message;

	for (size_t i = 0; i < events->n; i++) {
		if (!direct_decode(&message, &events->records[i]))
			d->stats.bad_payload++;
		else if (!message.to || message.to == d->self.epoch)
			receive(d, &message, *events);
		else if (message.kind == DIRECT_PING) /* for an earlier run of this daemon */
			members_deny(d, &message);
	}
}

u64 demux_run(struct delivery *d)
{
	struct direct_state *direct = &d->direct;
	struct loopback *loop;
	u64 due_us;

	if (!direct->was_live && direct->sub && subscription_is_routed(direct->sub)) {
		direct->was_live = true;
		d->retry_us = d->now_us;
	}
	/* What was lost may be a hello or a member's announcement, so both are repeated. */
	if (direct->had_gap) {
		direct->had_gap = false;
		members_announce_all(d);
		queue_groups_ask_all(d);
	}
	while ((loop = STAILQ_FIRST(&direct->loopbacks))) {
		STAILQ_REMOVE_HEAD(&direct->loopbacks, link);
		demux_receive(d, &(struct events){ .source = { "", d->self.name, d->self.epoch },
						   .records = &loop->record,
						   .n = 1,
						   .published_us = d->now_us });
		free(loop);
	}
	due_us = earlier(members_run(d), queue_groups_run(d));
	due_us = earlier(due_us, replies_run(d));
	return STAILQ_EMPTY(&direct->loopbacks) ? due_us : d->now_us;
}

void demux_free(struct delivery *d)
{
	struct loopback *loop;

	members_free(d);
	replies_free(d);
	while ((loop = STAILQ_FIRST(&d->direct.loopbacks))) {
		STAILQ_REMOVE_HEAD(&d->direct.loopbacks, link);
		free(loop);
	}
}
