// SPDX-License-Identifier: BSD-2-Clause
#include "filter_cluster.h"

#include <stdio.h>
#include <stdlib.h>

#define MAX_WISHES 16384
#define MAX_EVENTS 32768
#define MAX_NODES 128
#define VALUES 40

struct wish wishes[MAX_WISHES];
struct news events[MAX_EVENTS];
unsigned int n_wishes, n_events, n_reordered;

static unsigned int last_event[MAX_NODES];

int filters_setup(void **state)
{
	n_wishes = n_events = n_reordered = 0;
	memset(last_event, 0, sizeof(last_event));
	return cluster_setup(state);
}

int filters_teardown(void **state)
{
	return cluster_teardown(state);
}

static void on_live(void *ctx, void *cookie)
{
	struct wish *wish = cookie;

	assert_true(wish->node == ctx && wish->handle && !wish->live_us);
	wish->live_us = net.now_us;
}

static void on_missed(void *ctx, void *cookie)
{
	struct wish *wish = cookie;

	assert_true(wish->node == ctx && wish->handle && wish->live_us);
	wish->missed_us = net.now_us;
}

static bool has_reached(const struct news *event, const struct sim_node *node)
{
	return event->reached[node->index / 64] >> node->index % 64 & 1;
}

static void on_parcel(void *ctx, const u8 *parcel, size_t len)
{
	struct decoder d = DECODER(parcel, len);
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
				   .live = on_live, .missed = on_missed, .parcel = on_parcel });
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

struct wish *subscribe(struct sim_node *node, struct wish wish)
{
	struct wish *kept = &wishes[n_wishes++];
	struct filter *where = NULL;
	struct filter_error error;
	char pattern[64], text[128];
	int len = write_levels(pattern, wish.levels, wish.depth);

	assert_true(n_wishes <= MAX_WISHES);
	if (wish.hash)
		sprintf(pattern + len, "#");
	else
		pattern[len - 1] = '\0';
	len = 0;
	for (const struct clause *c = wish.clauses; c < wish.clauses + wish.n_clauses; c++)
		len += sprintf(text + len, "%s%c%s%s%d", len ? "," : "", 'a' + c->attr, c->op,
			       c->attr == 2 && *c->op != '~' ? "x" : "", c->value);
	if (len)
		assert_non_null(where = filter_parse(text, &error));
	*kept = wish;
	kept->node = node;
	kept->handle = gosskip_add(node->gosskip, pattern, where, kept,
				   &(struct gosskip_group){ 0 }, net.now_us);
	free(where);
	sim_run(node);
	return kept;
}

void unsubscribe(struct wish *wish)
{
	gosskip_remove(wish->node->gosskip, wish->handle, net.now_us);
	wish->handle = NULL;
	sim_run(wish->node);
}

struct news *publish(struct sim_node *node, struct news event)
{
	u8 parcel[PARCEL_MAX_BYTES] = { 0 };
	struct encoder e = ENCODER(parcel, sizeof(parcel));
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
		gosskip_publish(node->gosskip, name, (u8 *)attrs, len, parcel,
				e.len + event.padding, net.now_us);
	sim_run(node);
	return &events[n_events - 1];
}

struct wish wish_for(int value)
{
	return (struct wish){ .hash = true, .n_clauses = 1, .clauses = { { 0, "=", value } } };
}

struct news news_of(int value)
{
	return (struct news){ .depth = 1, .attrs = { value, ABSENT, ABSENT } };
}

static int draw(int bound)
{
	return (int)rng_below(&net.rng, bound);
}

struct wish random_wish(void)
{
	static const char *const ops[] = { "=", "=",  "=",  "=",  "<", "<=",
					   ">", ">=", "!=", "^=", "~=" };
	struct wish wish = { .depth = draw(MAX_DEPTH), .n_clauses = draw(20) ? 1 + draw(3) : 0 };

	wish.hash = !wish.depth || draw(2);
	for (int i = 0; i < wish.depth; i++)
		wish.levels[i] = draw(5) - 1;
	for (int i = 0; i < wish.n_clauses; i++) {
		int attr = draw(N_ATTRS);

		wish.clauses[i] =
			(struct clause){ attr, ops[draw(attr == 2 ? 11 : 9)], draw(VALUES) };
	}
	return wish;
}

struct news random_news(void)
{
	struct news event = { .depth = 1 + draw(MAX_DEPTH) };

	for (int i = 0; i < event.depth; i++)
		event.levels[i] = draw(4);
	for (int i = 0; i < N_ATTRS; i++)
		event.attrs[i] = draw(5) ? draw(VALUES) : ABSENT;
	event.padding = draw(10) ? 0 : PARCEL_MAX_BYTES - 4;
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

static bool matches(const struct wish *wish, const struct news *event)
{
	if (wish->hash ? event->depth < wish->depth : event->depth != wish->depth)
		return false;
	for (int i = 0; i < wish->depth; i++) {
		if (wish->levels[i] != PLUS && wish->levels[i] != event->levels[i])
			return false;
	}
	for (int i = 0; i < wish->n_clauses; i++) {
		if (!clause_holds(&wish->clauses[i], event->attrs[wish->clauses[i].attr]))
			return false;
	}
	return true;
}

static bool is_there(const struct wish *wish)
{
	return wish->handle && wish->node->overlay;
}

struct verdict judge(void)
{
	struct verdict verdict = { 0 };

	for (const struct wish *wish = wishes; wish < wishes + n_wishes; wish++) {
		/* A bare wildcard gets no parcels. */
		if (!is_there(wish) || !wish->live_us || !wish->n_clauses)
			continue;
		verdict.warned += !!wish->missed_us;
		for (const struct news *event = events; event < events + n_events; event++) {
			if (event->published_us < wish->live_us || !event->node->overlay ||
			    !matches(wish, event))
				continue;
			verdict.due++;
			if (has_reached(event, wish->node))
				continue;
			verdict.lost++;
			verdict.untold += wish->missed_us < event->published_us;
		}
	}
	return verdict;
}

bool all_filters_live(void)
{
	for (unsigned int i = 0; i < n_wishes; i++) {
		if (is_there(&wishes[i]) && !wishes[i].live_us)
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
