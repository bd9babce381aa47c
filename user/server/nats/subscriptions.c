// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/subscriptions.h"

#include <stdlib.h>

#include "base/contact.h"
#include "base/log.h"
#include "server/nats/connection.h"
#include "server/nats/messages.h"

#define NATS_MAX_SIDS 65536 /* of all connections together */
#define NATS_MAX_NAME 255   /* of a sid or a queue */

static bool copy_name(char *name, struct nats_text text)
{
	if (text.len > NATS_MAX_NAME || (text.len && memchr(text.s, '\0', text.len)))
		return false;
	if (text.len)
		memcpy(name, text.s, text.len);
	name[text.len] = '\0';
	return true;
}

static void on_live(struct sink *sink)
{
	struct nats_interest *interest = container_of(sink, struct nats_interest, sink);
	struct nats_sub *sub;

	interest->is_live = true;
	interest->nats->has_progressed = true;
	LIST_FOREACH(sub, &interest->subs, in_interest)
		nats_sub_stop_awaiting(sub);
}

static void on_events(struct sink *sink, const struct events *events)
{
	nats_give_events(container_of(sink, struct nats_interest, sink), events);
}

/*
 * NATS cannot report a gap, so the connection is closed instead. Applications already expect to
 * miss messages across a reconnection.
 */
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
		    nats_output_is_backlog(&sub->connection->output, sub->connection->fd))
			return true;
	}
	return false;
}

static const struct sink_ops sink_ops = { on_live, on_events, on_gap, is_backlogged };

static void end_interest(struct nats_interest *interest)
{
	struct nats *nats = interest->nats;

	if (interest->member)
		delivery_leave(nats->delivery, interest->member, clock_boot_us());
	if (interest->subscription)
		delivery_unsubscribe(nats->delivery, interest->subscription, clock_boot_us());
	nats->has_called_delivery = true;
	nats_interest_free(interest);
}

/* Tells delivery that the member has its first n jobs. Delivery may give it more in this call. */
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

/*
 * Frees a spent subscription. If its connection stays open, all its queued jobs will be written, so
 * they count as handed.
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
		end_interest(interest);
}

/* Freeing a subscription may spend another, so the loop takes the head of the list each time. */
static void free_spent(struct nats_connection *connection)
{
	while (!LIST_EMPTY(&connection->spent))
		// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow LIST_REMOVE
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
		nats_sub_spend(LIST_FIRST(&connection->subs));
	free_spent(connection);
}

/* Returns the error, or NULL. */
static const char *subscribe(struct nats_connection *connection, const char *pattern,
			     const char *queue, const char *sid)
{
	struct nats *nats = connection->nats;
	struct nats_interest *shared = *queue ? NULL : nats_interest_find(nats, pattern), *interest;
	struct nats_sub *sub;

	if (nats->stats.subscriptions >= NATS_MAX_SIDS ||
	    (!shared && delivery_subscriptions(nats->delivery) >= VINE_MAX_SUBSCRIPTIONS))
		return NATS_ERR_SUBSCRIPTIONS;
	interest = shared ?: nats_interest_new(nats, pattern, *queue);
	sub = nats_sub_new(connection, interest, sid);
	if (shared)
		return NULL;
	interest->sink.ops = &sink_ops;
	nats->has_called_delivery = true;
	if (*queue)
		interest->member = delivery_join(nats->delivery, pattern, queue, &interest->sink,
						 clock_boot_us());
	else
		interest->subscription = delivery_subscribe(nats->delivery, pattern, NULL,
							    &interest->sink, clock_boot_us());
	if (interest->member || interest->subscription)
		return NULL;
	nats_sub_spend(sub);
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
	if (copy_name(sid, command->sid) && nats_sub_by_sid(connection, sid))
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

/* UNSUB's count includes the messages that the subscription has had already. */
void nats_handle_unsubscribe(struct nats_connection *connection, const struct nats_command *command)
{
	char sid[NATS_MAX_NAME + 1];
	struct nats_sub *sub =
		copy_name(sid, command->sid) ? nats_sub_by_sid(connection, sid) : NULL;

	nats_connection_send_ok(connection);
	if (!sub || connection->is_closing)
		return;
	sub->max_messages = command->max_messages;
	if (sub->messages < sub->max_messages)
		return;
	nats_sub_spend(sub);
	sub_free(sub);
}
