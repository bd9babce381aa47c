// SPDX-License-Identifier: BSD-2-Clause
#include "witness.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/contact.h"
#include "base/filter.h"
#include "delivery/overlap.h"
#include "ledger.h"
#include "unit.h"

#define MAX_EVENTS 8192
#define MAX_SUBS 512
#define MAX_GAPS 65536
#define MAX_BYTES 65536
#define ANY_RUN WITNESS_RUNS

struct sent {
	char topic[32];
	u8 attrs[4];
	u32 run;
	u32 next; /* on the same topic from the same run, or 0 */
	bool confirmed, excused;
};

struct sub {
	struct claim claim;
	struct delivery_sub *handle; /* NULL once it has ended */
	char pattern[32];
	struct filter *filter;
	u32 run;
	u32 asked_at, live_at; /* the first event published after that; the second 0 until then */
	bool got[MAX_EVENTS];
};

struct gap {
	const struct sub *sub;
	u32 origin;
	u32 before; /* the events that had been published */
	u64 lost;
};

struct client {
	struct sub *slots[WITNESS_SLOTS];
	u8 got[MAX_EVENTS]; /* 1 if given, and 2 if its order is promised too */
};

static struct witness {
	struct carrier *carrier;
	struct overlap overlap;
	struct sent events[MAX_EVENTS]; /* from 1 */
	struct sub *subs[MAX_SUBS];
	struct client clients[WITNESS_RUNS];
	bool excused[WITNESS_RUNS];
	struct gap *gaps;
	u32 n_events, n_subs, n_gaps;
	struct witness_totals totals;
} w;

static struct record attrs_of(const struct sent *event)
{
	return (struct record){ .attrs = event->attrs, .attrs_len = event->attrs[0] ? 4 : 0 };
}

static bool matches(const struct sub *sub, u32 id)
{
	const struct sent *event = &w.events[id];

	return pattern_matches(sub->pattern, event->topic) &&
	       (!sub->filter ||
		filter_matches(sub->filter, event->attrs, attrs_of(event).attrs_len));
}

static bool keeps_order(const struct sub *sub)
{
	return !sub->filter || topic_is_feed(sub->pattern);
}

static u64 clock_of(u32 run)
{
	return sim_host_enter(carrier_host(w.carrier, w.carrier->network->nodes[run]));
}

static u32 run_of(const struct source *source)
{
	return source->origin[0] ? (u32)strtoul(source->origin + 1, NULL, 10) : ANY_RUN;
}

static u32 identify(const struct events *one)
{
	const struct record *record = one->records;
	u32 id = get_u32(&DECODER(record->payload, record->payload_len));
	static u8 expected[MAX_BYTES];

	assert_in_range(id, 1, w.n_events);
	assert_string_equal(one->source.topic, w.events[id].topic);
	assert_int_equal(run_of(&one->source), w.events[id].run);
	assert_int_equal(record->attrs_len, attrs_of(&w.events[id]).attrs_len);
	ledger_fill(expected, record->payload_len - sizeof(id), id);
	assert_true(
		!memcmp(record->payload + sizeof(id), expected, record->payload_len - sizeof(id)));
	return id;
}

/* An event from before the subscription may come, and the client may have had it by another. */
static void give_to_client(const struct sub *via, u32 id)
{
	struct client *client = &w.clients[via->run];
	bool promised = id >= via->asked_at && !via->claim.vague_us && !w.events[id].excused;
	bool ordered = promised && keeps_order(via) && !via->filter && !w.events[id].attrs[0];

	if (promised && client->got[id])
		fail_msg("n%u's client got event %u twice, now by %s", via->run, id, via->pattern);
	for (u32 later = w.events[id].next; ordered && later; later = w.events[later].next) {
		if (client->got[later] == 2)
			fail_msg("n%u's client got event %u after %u", via->run, id, later);
	}
	client->got[id] = 1 + ordered;
	w.totals.received++;
}

static void offer(void *ctx, struct claim *via, const struct events *one)
{
	struct sub *sub = container_of(via, struct sub, claim);
	struct claim *list = NULL;
	u32 id = identify(one);

	(void)ctx;
	for (size_t slot = 0; slot < WITNESS_SLOTS; slot++) {
		struct sub *other = w.clients[sub->run].slots[slot];

		if (other && matches(other, id)) {
			other->claim.next = list;
			list = &other->claim;
		}
	}
	if (overlap_offer(&w.overlap, via, list, one, clock_of(sub->run)))
		give_to_client(sub, id);
}

static void take(struct sub *sub, const struct events *one)
{
	u32 id = identify(one);

	assert_true(matches(sub, id));
	if (sub->got[id])
		fail_msg("n%u got event %u twice on %s", sub->run, id, sub->pattern);
	for (u32 later = w.events[id].next; keeps_order(sub) && later;
	     later = w.events[later].next) {
		if (sub->got[later])
			fail_msg("n%u got event %u after %u on %s", sub->run, id, later,
				 sub->pattern);
	}
	sub->got[id] = true;
	offer(NULL, &sub->claim, one);
}

static void on_events(struct sim_host *host, void *cookie, const struct events *events)
{
	struct events one = *events;

	(void)host;
	for (one.n = 1; one.records < events->records + events->n; one.records++, one.seq++)
		take(cookie, &one);
}

static void on_filtered(struct sim_host *host, const struct events *event)
{
	for (size_t slot = 0; slot < WITNESS_SLOTS; slot++) {
		struct sub *sub = w.clients[host->node->index].slots[slot];

		if (sub && sub->filter && matches(sub, identify(event)))
			take(sub, event);
	}
}

static void note_gap(const struct sub *sub, u32 origin, u64 lost)
{
	assert_true(lost && w.n_gaps < MAX_GAPS);
	w.gaps[w.n_gaps++] = (struct gap){ sub, origin, w.n_events, lost };
	w.totals.uncounted += lost == LOST_UNKNOWN;
	w.totals.lost += lost == LOST_UNKNOWN ? 0 : lost;
}

static void on_gap(struct sim_host *host, void *cookie, const struct source *source, u64 lost)
{
	struct sub *sub = cookie;

	assert_string_equal(source->topic, sub->pattern);
	overlap_on_gap(&w.overlap, &sub->claim, sim_host_enter(host));
	note_gap(sub, run_of(source), lost);
}

static void on_live(struct sim_host *host, void *cookie)
{
	struct sub *sub = cookie;

	assert_int_equal(sub->live_at, 0);
	sub->live_at = w.n_events + 1;
	overlap_live(&w.overlap, &sub->claim, sim_host_enter(host));
}

void witness_begin(struct carrier *carrier, bool tight)
{
	memset(&w, 0, sizeof(w));
	w.carrier = carrier;
	w.gaps = xreallocarray(NULL, MAX_GAPS, sizeof(*w.gaps));
	overlap_init(&w.overlap, tight ? KIB : 32 * MIB);
	carrier->on_live = on_live;
	carrier->on_events = on_events;
	carrier->on_filtered = on_filtered;
	carrier->on_gap = on_gap;
}

void witness_end(struct witness_totals *totals)
{
	overlap_expire(&w.overlap, NEVER);
	assert_int_equal(w.overlap.bytes, 0);
	for (u32 i = 0; i < w.n_subs; i++) {
		free(w.subs[i]->filter);
		free(w.subs[i]);
	}
	free(w.gaps);
	totals->received += w.totals.received;
	totals->lost += w.totals.lost;
	totals->uncounted += w.totals.uncounted;
}

bool witness_is_subscribed(const struct sim_host *host, size_t slot)
{
	return w.clients[host->node->index].slots[slot];
}

void witness_subscribe(struct sim_host *host, size_t slot, const char *pattern, const char *where)
{
	struct sub *sub = xcalloc(1, sizeof(*sub));
	struct filter_error error;

	assert_true(w.n_subs < MAX_SUBS);
	w.subs[w.n_subs++] = w.clients[host->node->index].slots[slot] = sub;
	snprintf(sub->pattern, sizeof(sub->pattern), "%s", pattern);
	sub->filter = where ? filter_parse(where, &error) : NULL;
	sub->run = host->node->index;
	sub->asked_at = w.n_events + 1;
	overlap_add(&sub->claim, !where);
	sub->handle = delivery_subscribe(host->delivery, pattern, where, sub, sim_host_enter(host));
}

void witness_unsubscribe(struct sim_host *host, size_t slot)
{
	struct client *client = &w.clients[host->node->index];
	struct sub *sub = client->slots[slot];

	client->slots[slot] = NULL;
	for (size_t i = 0; sub->claim.lapsed && i < WITNESS_SLOTS; i++) {
		if (client->slots[i] && client->slots[i]->claim.lapsed)
			note_gap(client->slots[i], ANY_RUN, LOST_UNKNOWN);
	}
	overlap_remove(&w.overlap, &sub->claim, offer, NULL);
	delivery_unsubscribe(host->delivery, sub->handle, sim_host_enter(host));
	sub->handle = NULL;
}

bool witness_publish(struct sim_host *host, const char *topic, unsigned int k, size_t len,
		     bool unpaced, struct delivery_ticket **ticket)
{
	static u8 payload[MAX_BYTES];
	u32 id = w.n_events + 1;
	struct sent *event = &w.events[id];
	struct record record;

	if (id == MAX_EVENTS)
		return false;
	*event = (struct sent){ .run = host->node->index, .attrs = { k ? 'k' : 0, 0, '0' + k } };
	snprintf(event->topic, sizeof(event->topic), "%s", topic);
	record = attrs_of(event);
	record.payload = payload;
	record.payload_len = sizeof(id) + len;
	put_u32(&ENCODER(payload, sizeof(id)), id);
	ledger_fill(payload + sizeof(id), len, id);

	/* The host's own subscriptions get it during the call. */
	w.n_events++;
	if (!delivery_publish(host->delivery, topic, &record, 1, unpaced, ticket,
			      sim_host_enter(host))) {
		w.n_events--;
		return false;
	}
	for (u32 earlier = id - 1; earlier; earlier--) {
		if (w.events[earlier].run == event->run &&
		    !strcmp(w.events[earlier].topic, topic)) {
			w.events[earlier].next = id;
			break;
		}
	}
	return true;
}

void witness_confirmed(const struct sim_host *host)
{
	for (u32 id = 1; id <= w.n_events; id++)
		w.events[id].confirmed |= w.events[id].run == host->node->index;
}

void witness_excuse(const struct sim_host *host)
{
	w.excused[host->node->index] = true;
	for (u32 id = 1; id <= w.n_events; id++)
		w.events[id].excused |= w.events[id].run == host->node->index;
}

static bool is_alive(u32 run)
{
	return w.carrier->network->nodes[run]->overlay;
}

static bool is_owed(const struct sub *sub, u32 id)
{
	const struct sent *event = &w.events[id];

	return id >= sub->live_at && !event->excused &&
	       (is_alive(event->run) || event->confirmed) && matches(sub, id);
}

u32 witness_count_lacking(void)
{
	u32 n = 0;

	for (struct sub **sub = w.subs; sub < w.subs + w.n_subs; sub++)
		n += (*sub)->handle && (*sub)->live_at && is_alive((*sub)->run) &&
		     is_owed(*sub, w.n_events) && !(*sub)->got[w.n_events];
	return n;
}

/* By a gap on the subscription, or with any on one of its client's. */
static bool is_covered(const struct sub *sub, u32 id, bool any, bool counted)
{
	for (const struct gap *gap = w.gaps; gap < w.gaps + w.n_gaps; gap++) {
		if ((any ? gap->sub->run == sub->run : gap->sub == sub) && gap->before >= id &&
		    (gap->origin == ANY_RUN || gap->origin == w.events[id].run) &&
		    (counted || gap->lost == LOST_UNKNOWN) && matches(gap->sub, id))
			return true;
	}
	return false;
}

/* A publisher that was cut off when a wildcard was made can only tell of what that has missed. */
static bool has_missed(const struct sub *sub, const struct gap *gap)
{
	if (sub->filter && !topic_is_feed(sub->pattern))
		return true;
	for (u32 id = sub->asked_at; pattern_has_wildcards(sub->pattern) && id <= gap->before;
	     id++) {
		if (w.events[id].run == gap->origin && matches(sub, id) && !sub->got[id])
			return true;
	}
	return false;
}

static void check_gaps(const struct sub *sub, enum witness_gaps allowed, u64 counted[WITNESS_RUNS])
{
	for (const struct gap *gap = w.gaps; gap < w.gaps + w.n_gaps; gap++) {
		bool has_cause = gap->origin == ANY_RUN || !is_alive(gap->origin) ||
				 w.excused[gap->origin] || w.excused[sub->run] ||
				 has_missed(sub, gap);

		if (gap->sub != sub)
			continue;
		if (allowed == GAPS_NONE || (allowed == GAPS_FOR_FAULTS && !has_cause))
			fail_msg("n%u had a false gap of %jd on %s%s from n%u", sub->run,
				 (intmax_t)gap->lost, sub->pattern,
				 sub->filter ? ", filtered," : "", gap->origin);
		if (gap->lost != LOST_UNKNOWN)
			counted[gap->origin] += gap->lost;
	}
}

static void check_sub(const struct sub *sub, enum witness_gaps allowed)
{
	u64 counted[WITNESS_RUNS] = { 0 }, missing[WITNESS_RUNS] = { 0 };
	u64 unexplained[WITNESS_RUNS] = { 0 };

	if (!sub->live_at)
		fail_msg("n%u's subscription to %s never went live", sub->run, sub->pattern);
	check_gaps(sub, allowed, counted);
	for (u32 id = 1; id <= w.n_events; id++) {
		u32 run = w.events[id].run;

		missing[run] += !sub->got[id] && matches(sub, id);
		if (!is_owed(sub, id))
			continue;
		if (!sub->got[id] && !is_covered(sub, id, false, false) &&
		    ++unexplained[run] > counted[run])
			fail_msg("n%u lost n%u's event %u on %s in silence, by %s%s", sub->run, run,
				 id, w.events[id].topic, sub->pattern,
				 sub->filter ? ", filtered" : "");
		if (!w.clients[sub->run].got[id] && !is_covered(sub, id, true, true))
			fail_msg("n%u's client lost event %u in silence", sub->run, id);
	}
	for (u32 run = 0; run < WITNESS_RUNS; run++) {
		if (counted[run] > missing[run])
			fail_msg("n%u was told of %ju lost on %s from n%u, but lacks %ju", sub->run,
				 (uintmax_t)counted[run], sub->pattern, run,
				 (uintmax_t)missing[run]);
	}
}

void witness_check(const struct sim_host *host, enum witness_gaps allowed)
{
	for (size_t slot = 0; slot < WITNESS_SLOTS; slot++) {
		if (witness_is_subscribed(host, slot))
			check_sub(w.clients[host->node->index].slots[slot], allowed);
	}
}
