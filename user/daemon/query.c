// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/query.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "config/settings.h"
#include "daemon/daemon.h"
#include "daemon/json_names.h"
#include "daemon/tracer.h"
#include "delivery/delivery.h"
#include "overlay/gosskip/gosskip.h"
#include "overlay/overlay.h"
#include "server/native/clients.h"
#include "server/nats/nats.h"
#include "session/joiner.h"
#include "session/sessions.h"

static const char *const role_names[] = { "subscriber", "publisher", "gateway", "relay",
					  "rendezvous" };

static json_t *json_id(u64 id)
{
	return json_sprintf("%016" PRIx64, id);
}

static void set_count(json_t *object, const char *key, u64 value)
{
	json_object_set_new(object, key, json_integer((json_int_t)value));
}

static void add_counter(void *status, const char *group, const char *name, u64 value)
{
	json_t *counters = json_object_get(status, group);

	if (!counters) {
		counters = json_object();
		json_object_set_new(status, group, counters);
	}
	set_count(counters, name, value);
}

/* Adds the daemon's new drops to the datapath's counters, which last through a restart. */
static void count_drops(struct daemon *daemon, const struct delivery_stats *delivery)
{
	const u64 *refusals = sessions_refusals(daemon->sessions);
	struct vine_counters more, all = {
		.dropped_malformed = refusals[REFUSED_MALFORMED] + daemon->malformed,
		.dropped_bad_version = refusals[REFUSED_VERSION],
		.dropped_unknown_link = refusals[REFUSED_UNKNOWN_LINK],
		.dropped_bad_tag = refusals[REFUSED_BAD_TAG],
		.dropped_no_session = refusals[REFUSED_NO_ROOM],
		.dropped_bad_payload = delivery->bad_payload + daemon->bad_keyed,
		.dropped_duplicate = refusals[REFUSED_DUPLICATE],
	};

#define SINCE(group, name) \
	more.group##_##name = all.group##_##name - daemon->counted_drops.group##_##name;
	VINE_COUNTERS(SINCE)
#undef SINCE
	datapath_count(daemon->dp, &more);
	daemon->counted_drops = all;
}

static json_t *parcels(const struct gosskip *gosskip)
{
	struct gosskip_stats stats = gosskip_stats(gosskip);
	json_t *object = json_object();

	set_count(object, "shapes", stats.templates);
	set_count(object, "places", stats.skip_nodes);
	set_count(object, "proxies", stats.proxies);
	set_count(object, "sent", stats.sent);
	set_count(object, "stopped", stats.stopped);
	set_count(object, "resent", stats.resent);
	set_count(object, "given_up", stats.given_up);
	set_count(object, "passed_on", stats.passed_on);
	set_count(object, "noise", stats.noise);
	set_count(object, "probes", stats.probes);
	set_count(object, "refused", stats.refused);
	return object;
}

static json_t *feeds(const struct overlay *overlay)
{
	struct overlay_social social = overlay_social(overlay);
	json_t *object = json_pack("{so}", "position", json_id(social.position));

	set_count(object, "friends", social.friends);
	set_count(object, "followers", social.followers);
	set_count(object, "followers_refused", overlay_stats(overlay)->followers_refused);
	set_count(object, "k", social.k);
	set_count(object, "bonds", social.outgoing + social.incoming);
	return object;
}

static json_t *incompatible(const struct daemon *daemon)
{
	const struct incompatible_peer *peer;
	json_t *array = json_array();

	for (size_t i = 0; (peer = sessions_incompatible(daemon->sessions, i)); i++) {
		const struct protocol *theirs = &peer->identity.protocol;

		json_array_append_new(
			array,
			json_pack("{so ss si si ss}", "name", json_name(peer->identity.name),
				  "address", addr_format(&peer->path.remote).s, "oldest_protocol",
				  theirs->oldest, "protocol", theirs->newest, "advice",
				  protocol_advice(&daemon->self.protocol, theirs).s));
	}
	return array;
}

/* The nodes that are reached only through others. The caller frees the array. */
static struct overlay_distant *distant_nodes(const struct overlay *overlay, size_t *n)
{
	struct overlay_distant *nodes;

	*n = overlay_unreachable(overlay, NULL, 0);
	nodes = xcalloc(*n + 1, sizeof(*nodes));
	overlay_unreachable(overlay, nodes, *n);
	return nodes;
}

static json_t *unreachable(const struct overlay *overlay)
{
	size_t n;
	struct overlay_distant *nodes = distant_nodes(overlay, &n);
	json_t *array = json_array();

	for (size_t i = 0; i < n; i++)
		json_array_append_new(array,
				      json_pack("{so ss}", "name", json_name(nodes[i].name),
						"address", addr_format(&nodes[i].contact.addr).s));
	free(nodes);
	return array;
}

static void list_interface(void *array, const struct datapath_interface *interface)
{
	json_array_append_new(
		array,
		json_pack("{so ss so so sI}", "name", json_name(interface->name), "datapath",
			  interface->datapath, "reason", json_name(interface->reason), "driver",
			  json_name(interface->driver), "mtu", (json_int_t)interface->mtu));
}

static json_t *served(struct datapath *dp)
{
	json_t *array = json_array();

	datapath_interfaces(dp, list_interface, array);
	return array;
}

static void add_nats(json_t *status, const struct daemon *daemon)
{
	struct nats_stats stats = nats_stats(daemon->nats);

	json_object_set_new(status, "nats_address",
			    daemon->nats ? json_string(addr_format(&daemon->config->nats).s)
					 : json_null());
	set_count(status, "nats_connections", stats.connections);
	set_count(status, "nats_subscriptions", stats.subscriptions);
	set_count(status, "nats_queued_bytes", stats.queued_bytes);
	set_count(status, "nats_errors", stats.errors);
	add_counter(status, "nats_closed", "slow_consumer", stats.slow_consumers);
	add_counter(status, "nats_closed", "gap", stats.gaps);
}

json_t *query_status(struct daemon *daemon)
{
	struct delivery_stats delivery = delivery_stats(daemon->delivery);
	struct clients_stats clients = clients_stats(daemon->clients);
	const struct addr *address = &daemon->self.advertise;
	json_t *object;

	if (addr_is_unspecified(address))
		address = datapath_address(daemon->dp);
	object = json_pack("{so ss so sI ss ss sb sb}", "name", json_name(daemon->self.name),
			   "version", VINE_VERSION, "id", json_id(node_id(daemon->self.name)),
			   "epoch", (json_int_t)daemon->self.epoch, "address",
			   addr_format(address).s, "datapath", datapath_name(daemon->dp), "leaf",
			   daemon->config->leaf, "joined", overlay_is_joined(daemon->overlay));
	json_object_set_new(object, "site", json_site(daemon->self.site));
	set_count(object, "protocol", daemon->self.protocol.newest);
	set_count(object, "uptime_s", (clock_now_us() - daemon->started_us) / SEC);
	set_count(object, "keys", daemon->config->insecure ? 0 : daemon->keyring.n_keys);
	set_count(object, "peers", overlay_links(daemon->overlay, NULL, 0));
	set_count(object, "routes", daemon->routes.routes.count);
	set_count(object, "routes_refused", daemon->routes.refused);
	set_count(object, "streams", delivery.streams);
	set_count(object, "subscriptions", clients.subscriptions);
	set_count(object, "clients", clients.clients);
	set_count(object, "published", delivery.published);
	set_count(object, "delivered", delivery.delivered);
	set_count(object, "lost", delivery.lost);
	set_count(object, "gaps", clients.gaps);
	set_count(object, "overflowed", clients.overflowed);
	set_count(object, "datagrams", delivery.datagrams);
	set_count(object, "datagram_hops", delivery.datagram_hops);
	set_count(object, "jumbo_datagrams", delivery.jumbos);
	set_count(object, "repaired", delivery.repaired);
	set_count(object, "pulls_served", delivery.served);
	set_count(object, "pulls_passed_on", delivery.passed_on);
	set_count(object, "forgotten", delivery.forgotten);
	set_count(object, "history_bytes", delivery.history_bytes);
	set_count(object, "pending_bytes", delivery.pending_bytes);
	set_count(object, "queued_bytes", clients.queued_bytes);
	json_object_set_new(object, "interfaces", served(daemon->dp));
	json_object_set_new(object, "incompatible", incompatible(daemon));
	json_object_set_new(object, "unreachable", unreachable(daemon->overlay));
	json_object_set_new(object, "feeds", feeds(daemon->overlay));
	json_object_set_new(object, "parcels", parcels(daemon->gosskip));
	add_nats(object, daemon);
	count_drops(daemon, &delivery);
	datapath_counters(daemon->dp, add_counter, object);
	return object;
}

/*
 * A node that is reached through a tunnel has no session here, so its name comes from the overlay.
 */
static const char *link_name(const struct overlay_link *link, const struct peer_info *peer,
			     const struct overlay_distant *distant, size_t n_distant)
{
	if (peer && peer->name[0])
		return peer->name;
	for (size_t i = 0; i < n_distant; i++) {
		if (distant[i].contact.epoch == link->contact.epoch)
			return distant[i].name;
	}
	return "";
}

static json_t *peers(struct daemon *daemon)
{
	struct overlay_link links[VINE_MAX_PEERS];
	size_t n = overlay_links(daemon->overlay, links, ARRAY_SIZE(links)), n_distant;
	struct overlay_distant *distant = distant_nodes(daemon->overlay, &n_distant);
	json_t *array = json_array();

	for (const struct overlay_link *link = links; link < links + MIN(n, ARRAY_SIZE(links));
	     link++) {
		const struct peer_info *peer = sessions_peer(daemon->sessions, link->contact.epoch);
		json_t *rtt = link->rtt_us ? json_real((double)link->rtt_us / MSEC) : json_null();
		json_t *object = json_pack("{so so ss ss so}", "name",
					   json_name(link_name(link, peer, distant, n_distant)),
					   "id", json_id(link->contact.id), "address",
					   addr_format(&link->contact.addr).s, "kind", link->kind,
					   "rtt_ms", rtt);

		json_object_set_new(object, "site", json_site(peer ? peer->site : ""));
		set_count(object, "age_s", (clock_now_us() - link->since_us) / SEC);
		set_count(object, "bandwidth_mbit", link->bandwidth_mbit);
		set_count(object, "protocol", peer ? peer->version : 0);
		set_count(object, "features", peer ? peer->features : 0);
		json_array_append_new(array, object);
	}
	free(distant);
	return array;
}

struct route_listing {
	struct daemon *daemon;
	const char *topic; /* the only one wanted, or NULL */
	u64 id;
	json_t *array;
};

static json_t *roles(unsigned int set)
{
	json_t *array = json_array();

	for (size_t i = 0; i < ARRAY_SIZE(role_names); i++) {
		if (set & 1U << i)
			json_array_append_new(array, json_string(role_names[i]));
	}
	return array;
}

static json_t *next_hops(const struct datapath *dp, const struct datapath_route *route)
{
	json_t *array = json_array();

	for (size_t i = 0; i < route->n_peers; i++) {
		const struct datapath_peer *peer = datapath_peer(dp, route->peers[i]);

		json_array_append_new(array, json_name(peer ? peer->name : ""));
	}
	return array;
}

static void list_route(void *ctx, const struct datapath_route *route,
		       const struct datapath_route_stats *stats)
{
	struct route_listing *listing = ctx;
	struct daemon *daemon = listing->daemon;
	const char *topic = listing->topic;
	struct delivery_counts events = { 0 };
	json_t *object;

	if (topic && route->key.id != listing->id)
		return;
	if (!topic)
		topic = delivery_topic_name(daemon->delivery, route->key.id);
	if (!route->key.stream)
		events = delivery_topic_counts(daemon->delivery, route->key.id);
	object = json_pack("{so ss? so? sb so so}", "id", json_id(route->key.id), "topic", topic,
			   "stream", route->key.stream ? json_id(route->key.stream) : NULL, "local",
			   route->local, "roles",
			   roles(overlay_roles(daemon->overlay, route->key.id)), "next_hops",
			   next_hops(daemon->dp, route));
	set_count(object, "received", stats->received);
	set_count(object, "forwarded", stats->forwarded);
	set_count(object, "published", events.published);
	set_count(object, "delivered", events.delivered);
	json_array_append_new(listing->array, object);
}

static json_t *routes(struct daemon *daemon, const char *topic)
{
	struct route_listing listing = { daemon, topic, topic ? topic_id(topic) : 0, json_array() };

	datapath_routes(daemon->dp, list_route, &listing);
	return listing.array;
}

static void list_join_node(void *array, const char *host, u16 port, const char *fault)
{
	json_array_append_new(array, json_pack("{so si ss?}", "host", json_name(host), "port", port,
					       "fault", fault));
}

static json_t *setup(struct daemon *daemon)
{
	json_t *interfaces = json_array(), *join = json_array();
	const struct config *config = daemon->config;

	for (size_t i = 0; i < config->n_interfaces; i++)
		json_array_append_new(interfaces, json_name(config->interfaces[i]));
	joiner_show(daemon->joiner, list_join_node, join);
	return json_pack(
		"{so ss ss ss so so so so so so sb sb sb}", "name", json_name(config->name),
		"listen", addr_format(datapath_address(daemon->dp)).s, "datapath",
		datapath_name(daemon->dp), "wanted_datapath", config_datapaths[config->datapath],
		"pin_dir", json_name(config->pin_dir ?: ""), "interfaces", interfaces, "join", join,
		"incompatible", incompatible(daemon), "unreachable", unreachable(daemon->overlay),
		"served", served(daemon->dp), "pinned", datapath_is_pinned(daemon->dp), "loaded",
		datapath_is_loaded(daemon->dp), "leaf", config->leaf);
}

char *query_answer(struct daemon *daemon, const char *what, const char *topic)
{
	json_t *answer = NULL;
	char *text;

	if (!strcmp(what, "status"))
		answer = query_status(daemon);
	else if (!strcmp(what, "peers"))
		answer = peers(daemon);
	else if (!strcmp(what, "routes"))
		answer = routes(daemon, topic);
	else if (!strcmp(what, "setup"))
		answer = setup(daemon);
	else if (!strcmp(what, "trace") && topic)
		answer = tracer_query(daemon->tracer, topic);
	text = answer ? json_dumps(answer, JSON_REAL_PRECISION(6)) : NULL;
	json_decref(answer);
	return text;
}
