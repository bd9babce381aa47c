// SPDX-License-Identifier: BSD-2-Clause
/* Passes what the native server's clients ask for on to delivery, and their queries to query.c. */
#include "base/clock.h"
#include "daemon/query.h"
#include "daemon/reload.h"
#include "daemon/wiring.h"

static void *on_subscribe(void *ctx, struct sink *sink, const char *pattern, const char *where)
{
	struct daemon *daemon = ctx;

	return delivery_subscribe(daemon->delivery, pattern, where, sink, clock_boot_us());
}

static void on_unsubscribe(void *ctx, void *subscription)
{
	struct daemon *daemon = ctx;

	delivery_unsubscribe(daemon->delivery, subscription, clock_boot_us());
}

static bool may_subscribe(void *ctx)
{
	struct daemon *daemon = ctx;

	return delivery_subscriptions(daemon->delivery) < VINE_MAX_SUBSCRIPTIONS;
}

static void *on_join(void *ctx, struct sink *sink, const char *pattern, const char *queue)
{
	struct daemon *daemon = ctx;

	return delivery_join(daemon->delivery, pattern, queue, sink, clock_boot_us());
}

static void on_handed(void *ctx, void *member)
{
	struct daemon *daemon = ctx;

	delivery_handed(daemon->delivery, member, 1, clock_boot_us());
}

static void on_leave(void *ctx, void *member)
{
	struct daemon *daemon = ctx;

	delivery_leave(daemon->delivery, member, clock_boot_us());
}

static size_t on_publish(void *ctx, const char *topic, const struct record *records, size_t n,
			 bool unpaced, struct delivery_ticket **ticket)
{
	struct daemon *daemon = ctx;

	return delivery_publish(daemon->delivery, topic, records, n, unpaced, ticket,
				clock_boot_us());
}

static bool own_address(void *ctx, struct return_address *address)
{
	struct daemon *daemon = ctx;

	return delivery_own_address(daemon->delivery, address, clock_boot_us());
}

static bool on_request(void *ctx, const char *topic, const struct record *record,
		       const struct return_address *asker, struct delivery_ticket **ticket)
{
	struct daemon *daemon = ctx;

	return delivery_request(daemon->delivery, topic, record, asker, ticket, clock_boot_us());
}

static bool on_reply(void *ctx, const struct return_address *to, const struct record *record,
		     struct delivery_ticket **ticket)
{
	struct daemon *daemon = ctx;

	return delivery_reply(daemon->delivery, to, record, ticket, clock_boot_us());
}

static bool is_confirmed(void *ctx, struct delivery_ticket *ticket)
{
	struct daemon *daemon = ctx;

	return delivery_confirmed(daemon->delivery, ticket, clock_boot_us());
}

static char *on_query(void *ctx, const char *what, const char *topic)
{
	if (!strcmp(what, QUERY_RELOAD))
		return xstrdup(reload(ctx) ? "true" : "false");
	daemon_apply_routes(ctx);
	return query_answer(ctx, what, topic);
}

const struct clients_ops daemon_clients_ops = {
	.subscribe = on_subscribe,
	.unsubscribe = on_unsubscribe,
	.may_subscribe = may_subscribe,
	.join = on_join,
	.handed = on_handed,
	.leave = on_leave,
	.publish = on_publish,
	.own_address = own_address,
	.request = on_request,
	.reply = on_reply,
	.confirmed = is_confirmed,
	.free_ticket = delivery_ticket_free,
	.query = on_query,
};
