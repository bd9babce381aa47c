// SPDX-License-Identifier: BSD-2-Clause
#include "sim/filters/trial.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "overlay/gosskip/spread_message.h"
#include "overlay/peers/node.h"
#include "sim/filters/records.h"
#include "sim/keyed.h"
#include "sim/progress.h"
#include "sim/report.h"

#define TOPIC "files"
#define JOIN_NODES 3
#define GROWTH_STEP_US (200 * MSEC)
#define JOIN_ROUNDS 8
#define CALM_ROUNDS 8
#define MAX_ROUNDS 300
#define IDLE_ROUNDS 8
#define EVENT_EVERY_US MSEC
#define LATE_EVERY_US (100 * MSEC)
#define PATIENCE_US (70 * SEC)

/* A range filter is for its record's type, and sizes from its record's to so much more. */
#define RANGE_WIDTH 0.1

/* Noise is counted in bins of so much of all events. */
#define NOISE_BIN 0.0004

struct trial_filter {
	struct filter *where;
	char most[32];
};

/* One experiment and its counts. Filter i is on node i modulo the number of nodes. */
struct trial {
	const struct options *options;
	struct network network;
	struct rng rng;
	struct things things;
	struct trial_filter *filters;
	u32 n_filters;
	u64 *hops_before; /* by node: gosskip_stats.hops at its last payload */
	u64 *strays;	  /* by node: events that its key let in and its filters did not match */
	struct map receptions; /* pairs of an event and a node that it was sent to */
	u64 copies;
	u64 datagrams; /* those, with probes and acks */
	u32 n_events;
	u64 due, hits, missed;
	json_t *by_hops;
	u64 last_hops;
};

static struct sim_node *any_node(struct trial *trial, u32 among)
{
	return trial->network.nodes[rng_below(&trial->rng, among)];
}

static size_t encode(const struct thing *thing, u8 *attrs)
{
	const char *const texts[] = {
		"name", thing->name, "type", thing->type, "size", thing->size
	};
	struct encoder e = ENCODER(attrs, ATTRS_MAX_ENCODED);

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		put_bytes(&e, texts[i], strlen(texts[i]) + 1);
	return e.len;
}

static bool wants(const struct trial *trial, u32 node, const u8 *attrs, size_t len)
{
	for (u32 i = node; i < trial->n_filters; i += trial->network.n_nodes) {
		if (filter_matches(trial->filters[i].where, attrs, len))
			return true;
	}
	return false;
}

static void on_live(void *ctx __attribute__((unused)), void *cookie __attribute__((unused)))
{
}

static void on_missed(void *ctx __attribute__((unused)), void *cookie)
{
	((struct trial *)cookie)->missed++;
}

/* The payload is the event's attributes, which the node matches exactly, as a daemon does. */
static void on_payload(void *ctx, const u8 *payload, size_t len)
{
	struct sim_node *node = ctx;
	struct trial *trial = node->network->owner;
	u64 hops = gosskip_stats(node->gosskip).hops - trial->hops_before[node->index];

	trial->hops_before[node->index] += hops;
	if (!wants(trial, node->index, payload, len)) {
		trial->strays[node->index]++;
		return;
	}
	trial->hits++;
	trial->last_hops = hops;
	report_count_in(trial->by_hops, hops);
}

static void on_send(struct sim_node *from, struct sim_node *to, const u8 *msg, size_t len)
{
	struct trial *trial = from->network->owner;
	size_t head = msg[0] == SIM_KEYED ? 1 + sizeof(struct order_key) : 1;
	struct decoder d = DECODER(msg + head, len - head);
	struct spread_message message;

	trial->datagrams += msg[0] == MSG_ACKS;
	if (msg[0] != SIM_KEYED && msg[0] != MSG_SPREAD)
		return;
	trial->datagrams++;
	get_spread_message(&d, &message);
	if (message.kind != SPREAD_EVENT)
		return;
	trial->copies++;
	map_put(&trial->receptions,
		mix64(message.event.publisher) + (message.event.number << 32 | to->index), to);
}

static void grow(struct trial *trial, u32 n)
{
	struct network *network = &trial->network;

	while (network->n_nodes < n) {
		u32 known = network->n_nodes, end = MIN(n, known + 1 + known / 2);

		while (network->n_nodes < end) {
			struct sim_start start = { 0 };

			for (u32 i = 0; i < JOIN_NODES && i < known; i++)
				start.seeds[i] = any_node(trial, known);
			keyed_attach(network_start(network, &start),
				     (struct gosskip_ops){ .live = on_live,
							   .missed = on_missed,
							   .deliver = on_payload });
		}
		network_run(network, GROWTH_STEP_US);
		progress("joining: %u of %u nodes", network->n_nodes, n);
	}
	network_run(network, JOIN_ROUNDS * network->config.round_us);
}

static struct sim_node *add_filter(struct trial *trial)
{
	struct sim_node *node = trial->network.nodes[trial->n_filters % trial->network.n_nodes];
	const struct thing *thing = &trial->things.all[trial->n_filters];
	struct trial_filter *filter = &trial->filters[trial->n_filters++];
	struct filter *where = xmalloc(sizeof(*where) + 3 * sizeof(struct predicate));
	double size = strtod(thing->size, NULL);

	snprintf(filter->most, sizeof(filter->most), "%.17g", size + RANGE_WIDTH * fabs(size));
	where->n_predicates = 3;
	where->predicates[0] = (struct predicate){ "type", thing->type, FILTER_EQUAL, false };
	where->predicates[1] = (struct predicate){ "size", thing->size, FILTER_EQUAL, true };
	where->predicates[2] = (struct predicate){ "name", thing->name, FILTER_EQUAL, false };
	if (trial->options->ranges) {
		where->predicates[1].op = FILTER_AT_LEAST;
		where->predicates[2] =
			(struct predicate){ "size", filter->most, FILTER_AT_MOST, true };
	}
	filter->where = where;
	gosskip_add(node->gosskip, TOPIC, where, trial, &(struct gosskip_group){ 0 },
		    trial->network.now_us);
	sim_run(node);
	return node;
}

static u64 table_versions(const struct network *network)
{
	u64 sum = 0;

	for (u32 i = 0; i < network->n_nodes; i++)
		sum += gosskip_table_version(network->nodes[i]->gosskip);
	return sum;
}

/* Returns the last round in which a routing table changed, or 0 if they still do. */
static u64 converge(struct trial *trial)
{
	u64 rounds = trial->options->rounds, versions = 0, changed = 0, round = 0;
	struct network *network = &trial->network;

	while (rounds ? round < rounds : round < MIN(changed + CALM_ROUNDS, MAX_ROUNDS)) {
		u64 before = versions;

		network_run(network, network->config.round_us);
		versions = table_versions(network);
		round++;
		changed = versions == before ? changed : round;
		progress("round %" PRIu64 ": %" PRIu64 " changes", round, versions - before);
	}
	return round >= changed + CALM_ROUNDS ? changed : 0;
}

static u64 sent_bytes(const struct network *network)
{
	u64 sum = 0;

	for (u32 i = 0; i < network->n_nodes; i++)
		sum += network->nodes[i]->sent_bytes;
	return sum;
}

static double control_bytes_per_node_s(struct network *network)
{
	u64 before = sent_bytes(network), duration_us = IDLE_ROUNDS * network->config.round_us;

	network_run(network, duration_us);
	return (double)(sent_bytes(network) - before) * SEC / (double)duration_us /
	       network->n_nodes;
}

static struct sim_node *publish(struct trial *trial, u32 thing)
{
	struct network *network = &trial->network;
	struct sim_node *node = any_node(trial, MIN(network->n_nodes, trial->n_filters));
	u8 attrs[ATTRS_MAX_ENCODED];
	size_t len = encode(&trial->things.all[thing], attrs);

	for (u32 i = 0; i < network->n_nodes; i++)
		trial->due += wants(trial, i, attrs, len);
	trial->n_events++;
	gosskip_publish(node->gosskip, TOPIC, attrs, len, attrs, len, network->now_us);
	sim_run(node);
	return node;
}

/* The wait is bounded, because a publisher gives an event up in the end. */
static void await_settled(struct network *network, const struct sim_node *node)
{
	while (gosskip_stats(node->gosskip).unsettled)
		network_run(network, EVENT_EVERY_US);
}

static void publish_all(struct trial *trial)
{
	struct network *network = &trial->network;

	while (trial->n_events < trial->options->events) {
		publish(trial, (u32)rng_below(&trial->rng, trial->n_filters));
		network_run(network, EVENT_EVERY_US);
		progress("publishing: %u events", trial->n_events);
	}
	for (u32 i = 0; i < network->n_nodes; i++)
		await_settled(network, network->nodes[i]);
}

/* Each late filter gets an event as soon as it has its two neighbours, and no long links. */
static json_t *add_late_filters(struct trial *trial, u32 n_filters)
{
	struct network *network = &trial->network;
	json_t *hops = json_array();

	while (trial->n_filters < n_filters) {
		const struct sim_node *node = add_filter(trial);
		u64 start_us = network->now_us, hits = trial->hits;

		while (gosskip_stats(node->gosskip).links < MIN(2, trial->n_filters - 1) &&
		       network->now_us < start_us + PATIENCE_US)
			network_run(network, EVENT_EVERY_US);
		await_settled(network, publish(trial, trial->n_filters - 1));
		json_array_append_new(hops, trial->hits > hits
						    ? json_integer((json_int_t)trial->last_hops)
						    : json_null());
		network_run(network, start_us + LATE_EVERY_US -
					     MIN(network->now_us, start_us + LATE_EVERY_US));
		progress("adding: %u of %u filters", trial->n_filters, n_filters);
	}
	return hops;
}

static void add_hops(json_t *report, const struct trial *trial)
{
	u64 total = 0, seen = 0, p99 = 0;
	const json_t *count;
	size_t hops;

	json_array_foreach(trial->by_hops, hops, count) {
		p99 = 100 * seen < 99 * trial->hits ? hops : p99;
		seen += json_integer_value(count);
		total += hops * json_integer_value(count);
	}
	json_object_update_new(
		report, json_pack("{sf sI sI sO}", "mean_hops", per(total, trial->hits), "p99_hops",
				  (json_int_t)p99, "max_hops", (json_int_t)MAX(hops, 1) - 1,
				  "deliveries_by_hops", trial->by_hops));
}

static void add_loads(json_t *report, const struct trial *trial)
{
	const struct network *network = &trial->network;
	u64 noise = 0, most_noise = 0, links = 0, most_links = 0, most_neighbours = 0;
	u64 probes = 0, resent = 0;
	json_t *by_noise = json_array();

	for (u32 i = 0; i < network->n_nodes; i++) {
		struct gosskip_stats stats = gosskip_stats(network->nodes[i]->gosskip);

		stats.noise += trial->strays[i];
		report_count_in(by_noise,
				(size_t)lround(per(stats.noise, trial->n_events) / NOISE_BIN));
		noise += stats.noise;
		most_noise = MAX(most_noise, stats.noise);
		links += stats.links;
		most_links = MAX(most_links, stats.links);
		most_neighbours = MAX(most_neighbours, stats.neighbours);
		probes += stats.probes;
		resent += stats.resent;
	}
	json_object_update_new(
		report,
		json_pack("{sf sf sf sf sI sf sI sI sI sf so}", "overhead",
			  per(noise, noise + trial->hits), "relays_per_event",
			  per(noise, trial->n_events), "copies_per_node",
			  per(trial->copies, trial->receptions.count), "max_noise",
			  per(most_noise, trial->n_events), "max_degree", (json_int_t)most_links,
			  "mean_degree", per(links, network->n_nodes), "max_partners",
			  (json_int_t)most_neighbours, "probes", (json_int_t)probes, "resent",
			  (json_int_t)resent, "noise_bin", NOISE_BIN, "nodes_by_noise", by_noise));
}

static json_t *run(struct trial *trial, u32 n_filters)
{
	const struct options *options = trial->options;
	struct network *network = &trial->network;
	json_t *report, *late = NULL;
	double control;
	u64 converged;

	grow(trial, (u32)options->nodes);
	while (trial->n_filters < n_filters - options->late) {
		add_filter(trial);
		network_run(network, network->config.round_us / n_filters);
	}
	converged = converge(trial);
	control = control_bytes_per_node_s(network);
	network->on_send = on_send;
	if (options->late)
		late = add_late_filters(trial, n_filters);
	else
		publish_all(trial);
	progress_clear();
	report = json_pack(
		"{ss sI si sI sb so sI sf sf sI sf so*}", "overlay", options->overlay->name,
		"nodes", (json_int_t)network->n_nodes, "edges", 0, "filters", (json_int_t)n_filters,
		"converged", converged != 0, "rounds_to_converge",
		converged ? json_integer((json_int_t)converged) : json_null(), "events",
		(json_int_t)trial->n_events, "matches_per_event", per(trial->due, trial->n_events),
		"hit_ratio", per(trial->hits, trial->due), "warnings_of_loss",
		(json_int_t)trial->missed, "control_bytes_per_node_s", control,
		"hops_by_late_filter", late);
	json_object_set_new(report, "datagrams_per_event",
			    json_real(per(trial->datagrams, trial->n_events)));
	add_hops(report, trial);
	add_loads(report, trial);
	return report;
}

static json_t *run_on_network(struct trial *trial, u32 n_filters)
{
	const struct options *options = trial->options;
	struct network *network = &trial->network;
	json_t *report;

	network_init(network, options->seed);
	network->owner = trial;
	network->tick_us = network->latency_us;
	network->loss = options->loss_percent / 100;
	network->config.table_size = (unsigned int)options->table_size;
	network->config.rules.skip_k = (unsigned int)options->skip_k;
	network->config.rules.skip_p = options->skip_p;
	trial->filters = xcalloc(n_filters, sizeof(*trial->filters));
	trial->hops_before = xcalloc(options->nodes, sizeof(u64));
	trial->strays = xcalloc(options->nodes, sizeof(u64));
	trial->by_hops = json_array();
	report = run(trial, n_filters);
	network_free(network);
	for (u32 i = 0; i < n_filters; i++)
		free(trial->filters[i].where);
	free(trial->filters);
	free(trial->hops_before);
	free(trial->strays);
	map_clear(&trial->receptions);
	json_decref(trial->by_hops);
	return report;
}

json_t *trial_report(const struct options *options)
{
	struct trial trial = { .options = options, .rng = { ~options->seed } };
	u32 n_filters = (u32)(options->nodes * options->per_node);
	json_t *report = NULL;
	int status = 0;

	if (options->records)
		status = things_read(&trial.things, options->records, &trial.rng);
	else
		things_make(&trial.things, n_filters, &trial.rng);
	if (!status && trial.things.count < n_filters)
		log_error("%s has %u distinct records, too few for %u filters; lower --nodes",
			  options->records, trial.things.count, n_filters);
	else if (!status)
		report = run_on_network(&trial, n_filters);
	things_free(&trial.things);
	return report;
}
