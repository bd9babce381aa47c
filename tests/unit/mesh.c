// SPDX-License-Identifier: BSD-2-Clause
#include "mesh.h"

#include <stdlib.h>

#include "unit.h"

#define TOPIC "t"
#define PATIENCE_US (300 * SEC)

static struct mesh *mesh_of(struct carrier *carrier)
{
	return container_of(carrier, struct mesh, carrier);
}

static bool on_copy(struct carrier *carrier, u8 *payload, size_t len)
{
	struct mesh *mesh = mesh_of(carrier);

	mesh->copies++;
	mesh->largest_copy = MAX(mesh->largest_copy, sizeof(struct vine_data_hdr) + len);
	if (mesh->copies_to_alter) {
		mesh->copies_to_alter--;
		payload[rng_below(&mesh->network.rng, len)] ^= 1;
	}
	if (!mesh->copies_to_lose)
		return true;
	mesh->copies_to_lose--;
	return false;
}

static struct ledger *ledger_of(struct sim_host *host, const struct source *source)
{
	assert_string_equal(source->topic, TOPIC);
	assert_string_equal(source->origin, source->epoch ? "n0" : "");
	return &mesh_of(host->carrier)->ledgers[host->node->index];
}

static void on_events(struct sim_host *host, void *cookie, const struct events *events)
{
	(void)cookie;
	for (size_t i = 0; i < events->n; i++)
		ledger_event(ledger_of(host, &events->source), events->seq + i,
			     &events->records[i]);
}

static void on_gap(struct sim_host *host, void *cookie, const struct source *source, u64 lost)
{
	(void)cookie;
	ledger_gap(ledger_of(host, source), lost);
}

static void write_route(struct mesh *mesh, size_t from)
{
	struct next_hop hops[MESH_HOSTS];
	size_t n = 0;

	for (size_t to = 0; to < MESH_HOSTS; to++) {
		if (mesh->linked[from][to])
			hops[n++] = (struct next_hop){ mesh->hosts[to]->node->contact.epoch,
						       mesh->uses[from][to] };
	}
	routes_set_mesh(&mesh->hosts[from]->node->routes, (struct route_key){ topic_id(TOPIC), 0 },
			hops, n, mesh->subscribes[from]);
}

void mesh_link(struct mesh *mesh, size_t a, size_t b, bool up)
{
	mesh->linked[a][b] = mesh->linked[b][a] = up;
	write_route(mesh, a);
	write_route(mesh, b);
}

void mesh_subscribe(struct mesh *mesh, size_t i)
{
	sim_host_subscribe(mesh->hosts[i], TOPIC);
	mesh->subscribes[i] = true;
	write_route(mesh, i);
}

void mesh_cut_off(struct mesh *mesh, size_t i, bool cut)
{
	mesh->hosts[i]->node->side = cut ? 1 + (u32)i : 0;
}

struct mesh *mesh_new(const char *links, const char *subscribers, size_t history_bytes)
{
	struct mesh *mesh = xcalloc(1, sizeof(*mesh));
	struct carrier *carrier = &mesh->carrier;
	char *end;

	network_init(&mesh->network, 1);
	mesh->network.latency_us = 100;
	carrier_init(carrier, &mesh->network);
	carrier->history_bytes = history_bytes;
	carrier->fixed_routes = true;
	carrier->on_copy = on_copy;
	carrier->on_events = on_events;
	carrier->on_gap = on_gap;
	for (size_t i = 0; i < MESH_HOSTS; i++)
		mesh->hosts[i] = carrier_host(
			carrier, network_start(&mesh->network, &(struct sim_start){ 0 }));

	for (const char *s = links; *s; s = end) {
		size_t a = strtoul(s, &end, 10);
		char kind = *end;
		size_t b = strtoul(end + 1, &end, 10);

		mesh->uses[b][a] = kind == '-' ? HOP_TREE : HOP_SPARE;
		mesh->uses[a][b] = kind == '>' ? HOP_SHORTCUT : mesh->uses[b][a];
		mesh_link(mesh, a, b, true);
	}
	for (const char *s = subscribers; *s; s = end)
		mesh_subscribe(mesh, strtoul(s, &end, 10));
	return mesh;
}

void mesh_free(struct mesh *mesh)
{
	assert_int_equal(mesh->network.malformed, 0);
	assert_true(mesh->largest_copy <= mesh->hosts[0]->largest_datagram);
	carrier_free(&mesh->carrier);
	network_free(&mesh->network);
	delivery_ticket_free(mesh->ticket);
	free(mesh);
}

void mesh_run(struct mesh *mesh, u64 duration_us)
{
	carrier_run(&mesh->carrier, duration_us);
}

/* Like the daemon, we try again only when told to. */
static void await_progress(struct mesh *mesh, u64 start_us)
{
	for (mesh->hosts[0]->progressed = false; !mesh->hosts[0]->progressed;) {
		assert_true(mesh->network.now_us < start_us + PATIENCE_US);
		mesh_run(mesh, mesh->network.latency_us);
	}
}

void mesh_publish(struct mesh *mesh, u64 count, size_t len)
{
	struct sim_host *host = mesh->hosts[0];
	u8 *payload = xmalloc(len);
	struct record record = { .payload = payload, .payload_len = len };

	while (count--) {
		u64 start_us = mesh->network.now_us;

		ledger_fill(payload, len, ++mesh->published);
		while (!delivery_publish(host->delivery, TOPIC, &record, 1, mesh->unpaced,
					 &mesh->ticket, sim_host_enter(host)))
			await_progress(mesh, start_us);
	}
	free(payload);
}

u64 mesh_confirm(struct mesh *mesh)
{
	struct sim_host *host = mesh->hosts[0];
	u64 start_us = mesh->network.now_us;

	while (!delivery_confirmed(host->delivery, mesh->ticket, sim_host_enter(host)))
		await_progress(mesh, start_us);
	return mesh->network.now_us - start_us;
}

void mesh_assert_whole(const struct mesh *mesh)
{
	for (size_t i = 0; i < MESH_HOSTS; i++) {
		const struct ledger *ledger = &mesh->ledgers[i];

		if (!mesh->hosts[i]->node->side)
			assert_int_equal(ledger->received,
					 mesh->subscribes[i] ? mesh->published : 0);
		assert_int_equal(ledger->lost + ledger->unknown_gaps, 0);
	}
}
