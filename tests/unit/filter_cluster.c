// SPDX-License-Identifier: BSD-2-Clause
#include "filter_cluster.h"

#include <stdio.h>
#include <stdlib.h>

#define MAX_INTERESTS 16384
#define MAX_EVENTS 32768
#define MAX_NODES 128
#define VALUES 40

struct test_interest interests[MAX_INTERESTS];
struct test_event events[MAX_EVENTS];
unsigned int n_interests, n_events, n_reordered;

static unsigned int last_event[MAX_NODES];

int filters_setup(void **state)
{
	n_interests = n_events = n_reordered = 0;
	memset(last_event, 0, sizeof(last_event));
	return cluster_setup(state);
}

int filters_teardown(void **state)
{
	return cluster_teardown(state);
}

static void on_live(void *ctx, void *cookie)
{
	struct test_interest *interest = cookie;

	assert_true(interest->node == ctx && interest->handle && !interest->live_us);
	interest->live_us = net.now_us;
}

static void on_missed(void *ctx, void *cookie)
{
	struct test_interest *interest = cookie;

	assert_true(interest->node == ctx && interest->handle && interest->live_us);
	interest->missed_us = net.now_us;
}

static bool has_reached(const struct test_event *event, const struct sim_node *node)
{
	return event->reached[node->index / 64] >> node->index % 64 & 1;
}

static void on_payload(void *ctx, const u8 *payload, size_t len)
{
	struct decoder d = DECODER(payload, len);
	const struct sim_node *node = ctx;
	unsigned int number = get_u32(&d);

	assert_true(number < n_events && d.left == events[number].padding);
	assert_false(has_reached(&events[number], node));
	events[number].reached[node->index / 64] |= (u64)1 << node->index % 64;
	n_reordered += number < last_event[node->index];
	last_event[node->index] = number;
}

struct sim_node *attach(struct sim_node *node)
{
	assert_true(node->index < MAX_NODES);
	keyed_attach(node, (struct gosskip_ops){
				   .live = on_live, .missed = on_missed, .deliver = on_payload });
	return node;
}

void start_filter_cluster(unsigned int n_nodes)
{
	net.config.table_size = 6;
	for (unsigned int i = 0; i < n_nodes; i++)
		attach(start_node(i ? net.nodes[0] : NULL));
	AWAIT(all_joined() && ring_is_whole(), 10 * SEC);
	network_run(&net, SEC);
}

static int write_levels(char *text, const int *levels, int depth)
{
	int len = 0;

	for (int i = 0; i < depth; i++)
		len += levels[i] == PLUS ? sprintf(text + len, "+/")
					 : sprintf(text + len, "t%d/", levels[i]);
	return len;
}

struct test_interest *subscribe(struct sim_node *node, struct test_interest interest)
{
	struct test_interest *kept = &interests[n_interests++];
	struct filter *where = NULL;
	struct filter_error error;
	char pattern[64], text[128];
	int len = write_levels(pattern, interest.levels, interest.depth);

	assert_true(n_interests <= MAX_INTERESTS);
	if (interest.hash)
		sprintf(pattern + len, "#");
	else
		pattern[len - 1] = '\0';
	len = 0;
	for (const struct clause *c = interest.clauses; c < interest.clauses + interest.n_clauses;
	     c++)
		len += sprintf(text + len, "%s%c%s%s%d", len ? "," : "", 'a' + c->attr, c->op,
			       c->attr == 2 && *c->op != '~' ? "x" : "", c->value);
	if (len)
		assert_non_null(where = filter_parse(text, &error));
	*kept = interest;
	kept->node = node;
	kept->handle = gosskip_add(node->gosskip, pattern, where, kept,
				   &(struct gosskip_group){ 0 }, net.now_us);
	free(where);
	sim_run(node);
	return kept;
}

void unsubscribe(struct test_interest *interest)
{
	gosskip_remove(interest->node->gosskip, interest->handle, net.now_us);
	interest->handle = NULL;
	sim_run(interest->node);
}

struct test_event *publish(struct sim_node *node, struct test_event event)
{
	u8 payload[GOSSKIP_MAX_PAYLOAD] = { 0 };
	struct encoder e = ENCODER(payload, sizeof(payload));
	char name[64], attrs[64];
	int len = 0;

	assert_true(n_events < MAX_EVENTS);
	name[write_levels(name, event.levels, event.depth) - 1] = '\0';
	for (int i = 0; i < N_ATTRS; i++) {
		if (event.attrs[i] != ABSENT)
			len += 1 + sprintf(attrs + len, "%c%c%s%d", 'a' + i, 0, i == 2 ? "x" : "",
					   event.attrs[i]);
	}
	event.node = node;
	event.published_us = net.now_us;
	events[n_events++] = event;
	put_u32(&e, n_events - 1);
	if (gosskip_may_match(node->gosskip, name))
		gosskip_publish(node->gosskip, name, (u8 *)attrs, len, payload,
				e.len + event.padding, net.now_us);
	sim_run(node);
	return &events[n_events - 1];
}

struct test_interest interest_for(int value)
{
	return (struct test_interest){ .hash = true,
				       .n_clauses = 1,
				       .clauses = { { 0, "=", value } } };
}

struct test_event event_of(int value)
{
	return (struct test_event){ .depth = 1, .attrs = { value, ABSENT, ABSENT } };
}

static int draw(int bound)
{
	return (int)rng_below(&net.rng, bound);
}

struct test_interest random_interest(void)
{
	static const char *const ops[] = { "=", "=",  "=",  "=",  "<", "<=",
					   ">", ">=", "!=", "^=", "~=" };
	struct test_interest interest = { .depth = draw(MAX_DEPTH),
					  .n_clauses = draw(20) ? 1 + draw(3) : 0 };

	interest.hash = !interest.depth || draw(2);
	for (int i = 0; i < interest.depth; i++)
		interest.levels[i] = draw(5) - 1;
	for (int i = 0; i < interest.n_clauses; i++) {
		int attr = draw(N_ATTRS);

		interest.clauses[i] =
			(struct clause){ attr, ops[draw(attr == 2 ? 11 : 9)], draw(VALUES) };
	}
	return interest;
}

struct test_event random_event(void)
{
	struct test_event event = { .depth = 1 + draw(MAX_DEPTH) };

	for (int i = 0; i < event.depth; i++)
		event.levels[i] = draw(4);
	for (int i = 0; i < N_ATTRS; i++)
		event.attrs[i] = draw(5) ? draw(VALUES) : ABSENT;
	event.padding = draw(10) ? 0 : GOSSKIP_MAX_PAYLOAD - 4;
	return event;
}

static bool clause_holds(const struct clause *clause, int value)
{
	int order = value - clause->value;
	char have[16], want[16];

	if (value == ABSENT)
		return false;
	if (clause->attr == 2) {
		sprintf(have, "%d", value);
		sprintf(want, "%d", clause->value);
		if (*clause->op == '^' || *clause->op == '~')
			return *clause->op == '^' ? strstr(have, want) == have
						  : !!strstr(have, want);
		order = strcmp(have, want);
	}
	if (*clause->op == '!')
		return order;
	return strchr(clause->op, order < 0 ? '<' : order ? '>' : '=');
}

static bool matches(const struct test_interest *interest, const struct test_event *event)
{
	if (interest->hash ? event->depth < interest->depth : event->depth != interest->depth)
		return false;
	for (int i = 0; i < interest->depth; i++) {
		if (interest->levels[i] != PLUS && interest->levels[i] != event->levels[i])
			return false;
	}
	for (int i = 0; i < interest->n_clauses; i++) {
		if (!clause_holds(&interest->clauses[i], event->attrs[interest->clauses[i].attr]))
			return false;
	}
	return true;
}

static bool is_there(const struct test_interest *interest)
{
	return interest->handle && interest->node->overlay;
}

struct verdict judge(void)
{
	struct verdict verdict = { 0 };

	for (const struct test_interest *interest = interests; interest < interests + n_interests;
	     interest++) {
		/* A bare wildcard gets no events. */
		if (!is_there(interest) || !interest->live_us || !interest->n_clauses)
			continue;
		verdict.warned += !!interest->missed_us;
		for (const struct test_event *event = events; event < events + n_events; event++) {
			if (event->published_us < interest->live_us || !event->node->overlay ||
			    !matches(interest, event))
				continue;
			verdict.due++;
			if (has_reached(event, interest->node))
				continue;
			verdict.lost++;
			verdict.untold += interest->missed_us < event->published_us;
		}
	}
	return verdict;
}

bool all_filters_live(void)
{
	for (unsigned int i = 0; i < n_interests; i++) {
		if (is_there(&interests[i]) && !interests[i].live_us)
			return false;
	}
	return true;
}

bool all_settled(void)
{
	const struct sim_node *node;

	nodes_for_each(node) {
		if (gosskip_stats(node->gosskip).unsettled)
			return false;
	}
	return true;
}

u64 total_of(size_t offset, size_t size)
{
	const struct sim_node *node;
	u64 total = 0;

	nodes_for_each(node) {
		struct gosskip_stats stats = gosskip_stats(node->gosskip);
		const void *field = (char *)&stats + offset;

		total += size == sizeof(u64) ? *(const u64 *)field : *(const size_t *)field;
	}
	return total;
}
