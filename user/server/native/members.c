// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/members.h"

#include <stdlib.h>

#include "base/topic.h"
#include "server/native/connection.h"

struct client_member {
	LIST_ENTRY(client_member) link;
	struct sink sink;
	struct client *client;
	struct selector selector;
	u32 token;
	void *handle; /* from the join op */
	char text[];
};

static struct client_member *member_of(struct sink *sink)
{
	return container_of(sink, struct client_member, sink);
}

static void on_live(struct sink *sink)
{
	struct client_member *member = member_of(sink);

	client_send_live(member->client, &member->selector, member->token);
}

static void on_job(struct sink *sink, const struct events *job)
{
	struct client_member *member = member_of(sink);
	struct frame frame = { .type = FRAME_JOB, .token = member->token, .seq = job->seq };

	client_send_record(member->client, &frame, &job->source, job->records);
}

static void on_gap(struct sink *sink, const struct source *source, u64 lost)
{
	client_send_gap(member_of(sink)->client, source, lost);
}

static const struct sink_ops sink_ops = { .live = on_live, .deliver = on_job, .gap = on_gap };

static void leave(struct client_member *member)
{
	struct clients *clients = member->client->clients;

	clients_op(clients)->leave(clients->ctx, member->handle);
	LIST_REMOVE(member, link);
	clients->n_members--;
	free(member);
}

void members_leave(struct client *client, const struct selector *selector)
{
	for (struct client_member *member = LIST_FIRST(&client->members), *next; member;
	     member = next) {
		next = LIST_NEXT(member, link);
		if (!selector || !selector_compare(selector, &member->selector))
			leave(member);
	}
}

const char *members_join(struct client *client, const struct selector *selector, u32 token)
{
	struct clients *clients = client->clients;
	struct client_member *member;

	members_leave(client, selector);
	if (!clients->ops->may_subscribe(clients->ctx))
		return SUBSCRIPTIONS_TOO_MANY;
	member = xmalloc(sizeof(*member) + selector_size(selector->pattern, selector->where));
	*member = (struct client_member){ .sink = { &sink_ops }, .client = client, .token = token };
	member->selector = selector_copy(member->text, selector->pattern, selector->where);
	member->handle = clients_op(clients)->join(clients->ctx, &member->sink, selector->pattern,
						   frame_queue(selector->where));
	if (!member->handle) {
		free(member);
		return QUEUES_TOO_MANY;
	}
	LIST_INSERT_HEAD(&client->members, member, link);
	clients->n_members++;
	return NULL;
}

void members_on_taken(struct client *client, u32 token)
{
	struct client_member *member = LIST_FIRST(&client->members);
	struct clients *clients = client->clients;

	while (member && member->token != token)
		member = LIST_NEXT(member, link);
	if (member)
		clients_op(clients)->handed(clients->ctx, member->handle);
}
