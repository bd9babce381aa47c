// SPDX-License-Identifier: BSD-2-Clause
/* SUB and UNSUB, the PONGs that wait for them, and the jobs that members of groups are handed. */
#include <search.h>
#include <stdlib.h>

#include "base/contact.h"
#include "base/filter.h"
#include "base/log.h"
#include "server/nats/private.h"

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

static bool copy_name(char *name, struct nats_text text)
{
	if (text.len > NATS_MAX_NAME || (text.len && memchr(text.s, '\0', text.len)))
		return false;
	if (text.len)
		memcpy(name, text.s, text.len);
	name[text.len] = '\0';
	return true;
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

static void stop_awaiting(struct nats_sub *sub)
{
	if (!sub->is_awaited)
		return;
	sub->is_awaited = false;
	TAILQ_REMOVE(&sub->connection->awaited, sub, in_awaited);
	send_pongs(sub->connection);
}

static void on_live(struct sink *sink)
{
	struct nats_interest *interest = container_of(sink, struct nats_interest, sink);
	struct nats_sub *sub;

	interest->is_live = true;
	nats_progress(interest->nats);
	LIST_FOREACH(sub, &interest->subs, in_interest)
		stop_awaiting(sub);
}

static void on_events(struct sink *sink, const struct events *events)
{
	nats_give_events(container_of(sink, struct nats_interest, sink), events);
}

/* The protocol has no word for a gap, but applications know that a reconnection may hide one. */
static void on_gap(struct sink *sink, const struct source *source, u64 lost)
{
	struct nats_interest *interest = container_of(sink, struct nats_interest, sink);
	struct nats_sub *sub;

	LIST_FOREACH(sub, &interest->subs, in_interest) {
		if (!lost || sub->is_spent || sub->connection->is_closing)
			continue;
		log_warn("closing the NATS client at %s, as events on %s may have been lost",
			 addr_format(&sub->connection->peer).s, source->topic);
		interest->nats->stats.gaps++;
		nats_connection_end(sub->connection);
	}
}

static bool is_backlogged(struct sink *sink)
{
	const struct nats_interest *interest = container_of(sink, struct nats_interest, sink);
	const struct nats_sub *sub;

	LIST_FOREACH(sub, &interest->subs, in_interest) {
		if (!sub->connection->is_closing &&
		    nats_output_is_backlog(&sub->connection->output))
			return true;
	}
	return false;
}

static const struct sink_ops sink_ops = { on_live, on_events, on_gap, is_backlogged };

static struct nats_interest *find_interest(const struct nats *nats, const char *pattern)
{
	char *name = find_name(&nats->by_pattern, pattern);

	return name ? container_of(name, struct nats_interest, pattern) : NULL;
}

static struct nats_interest *interest_new(struct nats *nats, const char *pattern, bool is_member)
{
	size_t size = strlen(pattern) + 1;
	struct nats_interest *interest = xmalloc(sizeof(*interest) + size);

	*interest = (struct nats_interest){ { &sink_ops }, nats, .is_member = is_member };
	memcpy(interest->pattern, pattern, size);
	if (is_member)
		return interest;
	add_name(&nats->by_pattern, interest->pattern);
	if (pattern_has_wildcards(pattern))
		index_add(&nats->wildcards, &interest->entry, pattern, NULL);
	return interest;
}

static void interest_free(struct nats_interest *interest)
{
	struct nats *nats = interest->nats;

	if (interest->member)
		delivery_leave(nats->delivery, interest->member, clock_boot_us());
	if (interest->subscription)
		delivery_unsubscribe(nats->delivery, interest->subscription, clock_boot_us());
	nats->has_called_delivery = true;
	if (!interest->is_member)
		tdelete(interest->pattern, &nats->by_pattern, compare_names);
	if (interest->entry.shelf)
		index_remove(&interest->entry);
	free(interest);
}

static struct nats_sub *sub_new(struct nats_connection *connection, struct nats_interest *interest,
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

/* The client may use the sid again at once. */
static void sub_spend(struct nats_sub *sub)
{
	struct nats_connection *connection = sub->connection;

	sub->is_spent = true;
	tdelete(sub->sid, &connection->by_sid, compare_names);
	LIST_REMOVE(sub, in_connection);
	LIST_INSERT_HEAD(&connection->spent, sub, in_connection);
	stop_awaiting(sub);
}

/* Takes the first n jobs off the list. They may be followed by others at once. */
static void hand_jobs(struct nats_sub *sub, size_t n)
{
	struct nats *nats = sub->connection->nats;

	if (!n)
		return;
	sub->n_jobs -= n;
	memmove(sub->job_ends, sub->job_ends + n, sub->n_jobs * sizeof(*sub->job_ends));
	if (!sub->n_jobs)
		LIST_REMOVE(sub, in_handing);
	delivery_handed(nats->delivery, sub->interest->member, n, clock_boot_us());
	nats->has_called_delivery = true;
}

static size_t written_jobs(const struct nats_sub *sub)
{
	size_t n = 0;

	while (n < sub->n_jobs && sub->job_ends[n] <= sub->connection->output.written)
		n++;
	return n;
}

/* Of a spent one. What is in an open connection's output will be written, so it counts as handed.
 */
static void sub_free(struct nats_sub *sub)
{
	struct nats_interest *interest = sub->interest;

	hand_jobs(sub, sub->connection->is_closing ? written_jobs(sub) : sub->n_jobs);
	if (sub->n_jobs)
		LIST_REMOVE(sub, in_handing);
	LIST_REMOVE(sub, in_connection);
	LIST_REMOVE(sub, in_interest);
	interest->nats->stats.subscriptions--;
	free(sub->job_ends);
	free(sub);
	if (LIST_EMPTY(&interest->subs))
		interest_free(interest);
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
		sub_spend(sub);
}

/* Freeing one may spend another, which then is first on the list. */
static void free_spent(struct nats_connection *connection)
{
	while (!LIST_EMPTY(&connection->spent))
		sub_free(LIST_FIRST(&connection->spent));
}

void nats_subs_settle(struct nats_connection *connection)
{
	for (struct nats_sub *sub = LIST_FIRST(&connection->handing), *next; sub; sub = next) {
		next = LIST_NEXT(sub, in_handing);
		hand_jobs(sub, written_jobs(sub));
	}
	free_spent(connection);
}

void nats_subs_clear(struct nats_connection *connection)
{
	while (!LIST_EMPTY(&connection->subs))
		sub_spend(LIST_FIRST(&connection->subs));
	free_spent(connection);
}

/* Returns the error, or NULL. */
static const char *subscribe(struct nats_connection *connection, const char *pattern,
			     const char *queue, const char *sid)
{
	struct nats *nats = connection->nats;
	struct nats_interest *shared = *queue ? NULL : find_interest(nats, pattern), *interest;
	struct nats_sub *sub;

	if (nats->stats.subscriptions >= NATS_MAX_SIDS ||
	    (!shared && delivery_subscriptions(nats->delivery) >= VINE_MAX_SUBSCRIPTIONS))
		return NATS_ERR_SUBSCRIPTIONS;
	interest = shared ?: interest_new(nats, pattern, *queue);
	sub = sub_new(connection, interest, sid);
	if (shared)
		return NULL;
	nats->has_called_delivery = true;
	if (*queue)
		interest->member = delivery_join(nats->delivery, pattern, queue, &interest->sink,
						 clock_boot_us());
	else
		interest->subscription = delivery_subscribe(nats->delivery, pattern, NULL,
							    &interest->sink, clock_boot_us());
	if (interest->member || interest->subscription)
		return NULL;
	sub_spend(sub);
	sub_free(sub);
	return NATS_ERR_SUBSCRIPTIONS;
}

/* As in nats-server, a SUB with a sid that is in use changes nothing. */
void nats_handle_subscribe(struct nats_connection *connection, const struct nats_command *command)
{
	char pattern[VINE_MAX_TOPIC + 1], queue[NATS_MAX_NAME + 1], sid[NATS_MAX_NAME + 1];
	const char *error = NATS_ERR_SUBJECT;

	if (connection->is_closing)
		return;
	if (copy_name(sid, command->sid) && find_name(&connection->by_sid, sid))
		error = NULL;
	else if (copy_name(sid, command->sid) && copy_name(queue, command->queue) &&
		 nats_subject_to_pattern(pattern, command->subject) &&
		 !(*queue && topic_is_feed(pattern)))
		error = subscribe(connection, pattern, queue, sid);
	if (error)
		nats_connection_send_error(connection, error);
	else
		nats_connection_send_ok(connection);
}

/* The count includes the messages that the subscription has had already. */
void nats_handle_unsubscribe(struct nats_connection *connection, const struct nats_command *command)
{
	char sid[NATS_MAX_NAME + 1];
	char *name = copy_name(sid, command->sid) ? find_name(&connection->by_sid, sid) : NULL;
	struct nats_sub *sub;

	nats_connection_send_ok(connection);
	if (!name || connection->is_closing)
		return;
	sub = container_of(name, struct nats_sub, sid);
	sub->max_messages = command->max_messages;
	if (sub->messages < sub->max_messages)
		return;
	sub_spend(sub);
	sub_free(sub);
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
	struct nats_interest *exact = find_interest(nats, topic);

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
