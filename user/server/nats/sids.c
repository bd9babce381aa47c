// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/sids.h"

#include <search.h>
#include <stdlib.h>

#include "base/filter.h"
#include "server/nats/connection.h"

/* The keys of both trees are the strings at the ends of their entries. */
static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static char *find_name(void *const *tree, const char *name)
{
	char **node = tfind(name, tree, compare_names);

	return node ? *node : NULL;
}

static void add_name(void **tree, const char *name)
{
	if (!tsearch(name, tree, compare_names))
		abort(); /* out of memory, as in xmalloc() */
}

/* A PING is answered once every subscription that came before it is live. */
static void send_pongs(struct nats_connection *connection)
{
	const struct nats_sub *first = TAILQ_FIRST(&connection->awaited);
	u64 due = first ? first->pings_before : connection->pings;

	for (; connection->pongs < due; connection->pongs++)
		nats_connection_send(connection, "PONG\r\n");
}

void nats_handle_ping(struct nats_connection *connection)
{
	connection->pings++;
	send_pongs(connection);
}

void nats_sub_stop_awaiting(struct nats_sub *sub)
{
	if (!sub->is_awaited)
		return;
	sub->is_awaited = false;
	TAILQ_REMOVE(&sub->connection->awaited, sub, in_awaited);
	send_pongs(sub->connection);
}

struct nats_interest *nats_interest_find(const struct nats *nats, const char *pattern)
{
	char *name = find_name(&nats->by_pattern, pattern);

	return name ? container_of(name, struct nats_interest, pattern) : NULL;
}

struct nats_interest *nats_interest_new(struct nats *nats, const char *pattern, bool is_member)
{
	size_t size = strlen(pattern) + 1;
	struct nats_interest *interest = xmalloc(sizeof(*interest) + size);

	*interest = (struct nats_interest){ .nats = nats, .is_member = is_member };
	memcpy(interest->pattern, pattern, size);
	if (is_member)
		return interest;
	add_name(&nats->by_pattern, interest->pattern);
	if (pattern_has_wildcards(pattern))
		index_add(&nats->wildcards, &interest->entry, pattern, NULL);
	return interest;
}

void nats_interest_free(struct nats_interest *interest)
{
	if (!interest->is_member)
		tdelete(interest->pattern, &interest->nats->by_pattern, compare_names);
	if (interest->entry.bucket)
		index_remove(&interest->entry);
	free(interest);
}

struct nats_sub *nats_sub_new(struct nats_connection *connection, struct nats_interest *interest,
			      const char *sid)
{
	size_t len = strlen(sid);
	struct nats_sub *sub = xmalloc(sizeof(*sub) + len + 1);

	*sub = (struct nats_sub){ connection, interest, .pings_before = connection->pings,
				  .is_awaited = !interest->is_live, .sid_len = len };
	memcpy(sub->sid, sid, len + 1);
	add_name(&connection->by_sid, sub->sid);
	LIST_INSERT_HEAD(&connection->subs, sub, in_connection);
	LIST_INSERT_HEAD(&interest->subs, sub, in_interest);
	if (sub->is_awaited)
		TAILQ_INSERT_TAIL(&connection->awaited, sub, in_awaited);
	connection->nats->stats.subscriptions++;
	return sub;
}

struct nats_sub *nats_sub_by_sid(const struct nats_connection *connection, const char *sid)
{
	char *name = find_name(&connection->by_sid, sid);

	return name ? container_of(name, struct nats_sub, sid) : NULL;
}

void nats_sub_spend(struct nats_sub *sub)
{
	struct nats_connection *connection = sub->connection;

	sub->is_spent = true;
	tdelete(sub->sid, &connection->by_sid, compare_names);
	LIST_REMOVE(sub, in_connection);
	LIST_INSERT_HEAD(&connection->spent, sub, in_connection);
	nats_sub_stop_awaiting(sub);
}

static void note_job(struct nats_sub *sub)
{
	struct nats_connection *connection = sub->connection;

	if (sub->n_jobs == sub->jobs_room) {
		sub->jobs_room = 2 * sub->jobs_room + 8;
		sub->job_ends = xreallocarray(sub->job_ends, sub->jobs_room, sizeof(u64));
	}
	if (!sub->n_jobs)
		LIST_INSERT_HEAD(&connection->handing, sub, in_handing);
	sub->job_ends[sub->n_jobs++] = connection->output.written + connection->output.bytes;
}

void nats_sub_count(struct nats_sub *sub)
{
	if (sub->interest->is_member)
		note_job(sub);
	if (++sub->messages == sub->max_messages)
		nats_sub_spend(sub);
}

struct nats_search {
	const char *topic;
	void (*visit)(void *ctx, struct nats_interest *interest);
	void *ctx;
};

static void visit_wildcard(void *ctx, struct index_entry *entry)
{
	struct nats_interest *interest = container_of(entry, struct nats_interest, entry);
	const struct nats_search *search = ctx;

	if (pattern_matches(interest->pattern, search->topic))
		search->visit(search->ctx, interest);
}

void nats_interests_match(struct nats *nats, const char *topic,
			  void (*visit)(void *ctx, struct nats_interest *interest), void *ctx)
{
	struct nats_interest *exact = nats_interest_find(nats, topic);

	if (exact)
		visit(ctx, exact);
	index_search(&nats->wildcards, topic, &(struct record){ 0 }, visit_wildcard,
		     &(struct nats_search){ topic, visit, ctx });
}

struct nats_pick {
	const struct nats_connection *connection;
	struct nats_sub *sub;
};

static void pick_sub(void *ctx, struct nats_interest *interest)
{
	struct nats_pick *pick = ctx;
	struct nats_sub *sub;

	if (pick->sub && !nats_is_inbox(interest->pattern))
		return;
	LIST_FOREACH(sub, &interest->subs, in_interest) {
		if (sub->connection == pick->connection && !sub->is_spent) {
			pick->sub = sub;
			return;
		}
	}
}

struct nats_sub *nats_sub_find(struct nats_connection *connection, const char *topic)
{
	struct nats_pick pick = { connection, NULL };

	nats_interests_match(connection->nats, topic, pick_sub, &pick);
	return pick.sub;
}
