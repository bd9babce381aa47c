// SPDX-License-Identifier: BSD-2-Clause
/* The delivery promise for feeds, while nodes and links come and go. */
#include "society.h"

#include <sodium.h>
#include <stdio.h>

#include "ledger.h"
#include "sim/carrier.h"

#define NODES 60
#define AUTHORS 4
#define STAYERS 20 /* the authors among them */
#define STEPS 150

static struct carrier carrier;
static struct sim_node *members[NODES];
static struct ledger ledgers[STAYERS][AUTHORS];

struct name {
	char s[16];
};

static struct name feed_of(unsigned int member)
{
	struct name name;

	snprintf(name.s, sizeof(name.s), "@%c", 'A' + member);
	return name;
}

static bool is_follower(unsigned int member, unsigned int author)
{
	return member != author && mix64(member * AUTHORS + author) % 2;
}

static void on_events(struct sim_host *host, void *cookie, const struct events *events)
{
	(void)cookie;
	for (size_t i = 0; host->node->index < STAYERS && i < events->n; i++)
		ledger_event(&ledgers[host->node->index][events->source.topic[1] - 'A'],
			     events->seq + i, &events->records[i]);
}

static void on_gap(struct sim_host *host, void *cookie,
		   const struct source *source __attribute__((unused)),
		   u64 lost __attribute__((unused)))
{
	(void)cookie;
	assert_true(host->node->index >= STAYERS);
}

static void start(unsigned int member)
{
	struct sim_host *host;

	members[member] =
		network_start(&net, &(struct sim_start){ .id = topic_id(feed_of(member).s),
							 .seeds = { members[0] } });
	host = carrier_host(&carrier, members[member]);
	for (unsigned int author = 0; author < AUTHORS; author++) {
		if (is_follower(member, author))
			sim_host_subscribe(host, feed_of(author).s);
	}
}

static void post(unsigned int author, u64 seq)
{
	struct sim_host *host = carrier_host(&carrier, members[author]);
	u8 payload[100];
	struct record record = { .payload = payload, .payload_len = sizeof(payload) };

	ledger_fill(payload, sizeof(payload), seq);
	assert_int_equal(delivery_publish(host->delivery, feed_of(author).s, &record, 1, false,
					  NULL, sim_host_enter(host)),
			 1);
}

static bool all_have_all(void)
{
	for (unsigned int member = 0; member < STAYERS; member++) {
		for (unsigned int author = 0; author < AUTHORS; author++) {
			if (ledgers[member][author].received != is_follower(member, author) * STEPS)
				return false;
		}
	}
	return true;
}

/* The first step kills half of the nodes. Later steps may restart one and kill another. */
static void churn(void)
{
	unsigned int away = 0, member = STAYERS + rng_below(&net.rng, NODES - STAYERS);

	if (!members[member]->overlay)
		start(member);
	for (member = STAYERS; member < NODES; member++)
		away += !members[member]->overlay;
	while (away < NODES / 2) {
		member = STAYERS + rng_below(&net.rng, NODES - STAYERS);
		away += !!members[member]->overlay;
		sim_kill(members[member]);
	}
}

static void those_who_stay_get_every_post(void **state __attribute__((unused)))
{
	memset(members, 0, sizeof(members));
	memset(ledgers, 0, sizeof(ledgers));
	net.config.table_size = 4;
	carrier_init(&carrier, &net);
	carrier.on_events = on_events;
	carrier.on_gap = on_gap;
	for (unsigned int member = 0; member < NODES; member++)
		start(member);
	carrier_run(&carrier, 10 * SEC);
	for (u64 seq = 1; seq <= STEPS; seq++) {
		churn();
		for (unsigned int author = 0; author < AUTHORS; author++)
			post(author, seq);
		carrier_run(&carrier, 200 * MSEC);
	}
	for (int second = 0; second < 30 && !all_have_all(); second++)
		carrier_run(&carrier, SEC);
	assert_true(all_have_all());
	carrier_free(&carrier);
}

/* With few social links and many follows, links are often swapped under distant relays. */
static void no_post_is_missed_while_links_retire(void **state __attribute__((unused)))
{
	struct sim_node *node;
	unsigned int follows_in_all;

	net.config.rules.social_links = 3;
	start_cluster(50, 4);
	while (net.n_nodes < 500) {
		start_node(net.nodes[rng_below(&net.rng, 50)]);
		network_run(&net, 10 * MSEC);
	}
	AWAIT(all_joined() && ring_is_whole(), 10 * SEC);
	nodes_for_each(node) {
		for (int i = 0; i < 30; i++) {
			struct sim_node *owner = any_node();

			if (owner != node)
				follow(node, owner);
		}
	}
	AWAIT(all_feeds_deliver(), 10 * SEC);
	follows_in_all = post_everywhere().subscribers;
	HOLD(post_everywhere().subscribers == follows_in_all, 20 * SEC);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SOCIETY_TESTS(those_who_stay_get_every_post),
		CLUSTER_TEST(no_post_is_missed_while_links_retire),
	};

	return sodium_init() < 0 ? 1 : cmocka_run_group_tests(tests, NULL, NULL);
}
