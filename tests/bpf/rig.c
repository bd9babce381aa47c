// SPDX-License-Identifier: BSD-2-Clause
#include "rig.h"

#include <netinet/udp.h>
#include <sched.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/capability.h>
#include <sys/mount.h>
#include <unistd.h>

#include "base/rng.h"

struct rig rig;

static const u8 barrier[] = { VINE_WIRE_VERSION, VINE_TYPE_CONTROL, 'b' };

int rig_skip(const char *name, size_t n, const char *need)
{
	const char *ci = getenv("CI");

	printf("SKIPPED: the %zu tests of %s need %s\n", n, name, need);
	return ci && !strcmp(ci, "true");
}

bool use_cpu(int cpu)
{
	cpu_set_t set;

	memset(&set, cpu == ANY_CPU ? 0xff : 0, sizeof(set));
	if (cpu != ANY_CPU)
		CPU_SET(cpu, &set);
	return !sched_setaffinity(0, sizeof(set), &set);
}

int rig_run_tests(const char *name, const struct CMUnitTest *tests, size_t n)
{
	if (unshare(CLONE_NEWNS | CLONE_NEWNET) || mount("", "/", "", MS_REC | MS_PRIVATE, NULL))
		return rig_skip(name, n, "root");
	/* Hide /run/netns, or ip complains about namespaces that others add while we run. */
	mount("none", "/run", "tmpfs", 0, NULL);
	/* On one CPU, packets stay in order, so a barrier proves that nothing more is coming. */
	if (!use_cpu(sched_getcpu()) || sodium_init() < 0)
		return 1;
	return _cmocka_run_group_tests(name, tests, n, NULL, NULL);
}

int rig_setup(void **state)
{
	struct addr unused;

	rig = (struct rig){ .kind = *(enum datapath_kind *)*state };
	assert_int_equal(mount("bpf", "/sys/fs/bpf", "bpf", 0, NULL), 0);
	network_create();
	if (rig.kind == DATAPATH_XDP)
		set_passthrough(rig.world_ns, "world0", true);
	rig.barrier_fd = world_socket(WORLD_V4, &unused);
	return 0;
}

int rig_teardown(void **state)
{
	(void)state;
	use_capabilities(NULL, 0);
	if (rig.dp)
		rig_close(false);
	for (size_t i = 0; i < rig.n_peers; i++) {
		close(rig.peers[i].fd);
		close(rig.peers[i].probe_fd);
	}
	close(rig.barrier_fd);
	close(rig.relay_ns);
	close(rig.world_ns);
	return umount2("/sys/fs/bpf", MNT_DETACH);
}

static void on_control(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	rig.n_control++;
	rig.delivered_before_control = rig.n_delivered;
	(void)ctx;
	datapath_send(rig.dp, path, buf, len);
}

static void on_deliver(void *ctx, const struct datagram *datagram)
{
	struct wire wire = { .stream = datagram->stream,
			     .seq = datagram->seq,
			     .len = datagram->len };

	(void)ctx;
	assert_memory_equal(datagram->payload, wire_payload(&wire).data, datagram->len);
	assert_int_equal(datagram->key_id, KEY_ID);
	rig.n_delivered++;
	rig.delivered_hash = mix64(rig.delivered_hash ^ datagram->route) + datagram->stream +
			     ((u64)datagram->seq << 32 | datagram->len << 8 | datagram->hops);
}

static void on_polled(void *ctx, const struct datagram *datagram)
{
	(void)ctx;
	assert_null(datagram->payload);
	assert_int_equal(datagram->peer, rig.peers[0].index);
	rig.n_polled++;
	rig.delivered_hash = mix64(rig.delivered_hash ^ datagram->route) + datagram->stream +
			     ((u64)datagram->seq << 32 | datagram->flags << 8 | datagram->hops);
}

static void on_keyed(void *ctx, const struct order_key *key, const struct datagram *datagram)
{
	assert_int_equal(datagram->route, 0);
	on_deliver(ctx, datagram);
	rig.delivered_key = *key;
	for (size_t i = 0; i < sizeof(key->bytes); i++)
		rig.delivered_hash = mix64(rig.delivered_hash + key->bytes[i]);
}

int rig_try_open(struct datapath **dp, enum datapath_kind kind, struct addr listen,
		 const char *pin_dir)
{
	static const struct datapath_ops ops = { on_control, on_deliver, on_keyed, on_polled };
	struct datapath_config config = { .kind = kind, .listen = listen, .pin_dir = pin_dir };

	return datapath_open(dp, &config, &ops, NULL);
}

void rig_open(void)
{
	assert_int_equal(rig_try_open(&rig.dp, rig.kind, address_of("::", VINE_PORT), PIN_DIR), 0);
	datapath_set_keys(rig.dp, &cluster_key, 1);
}

void use_capabilities(const int *keep, size_t n)
{
	cap_t caps = cap_get_proc();

	cap_clear_flag(caps, CAP_EFFECTIVE);
	if (!keep)
		cap_fill(caps, CAP_EFFECTIVE, CAP_PERMITTED);
	else if (n)
		cap_set_flag(caps, CAP_EFFECTIVE, (int)n, keep, CAP_SET);
	assert_int_equal(cap_set_proc(caps), 0);
	cap_free(caps);
}

void rig_close(bool keep)
{
	datapath_close(rig.dp, keep);
	rig.dp = NULL;
}

static void link_key(const struct rig_peer *peer, u8 *key)
{
	for (size_t i = 0; i < VINE_SIPHASH_KEY_BYTES; i++)
		key[i] = ~peer->spec.key[i];
}

void rig_introduce(struct rig_peer *peer)
{
	struct datapath_link link = { .stamp_offset = PEER_STAMP_OFFSET };

	peer->index = link.peer = datapath_peer_add(rig.dp, &peer->spec);
	peer->link = datapath_link_reserve(rig.dp);
	link_key(peer, link.key);
	datapath_link_set(rig.dp, peer->link, &link);
}

struct rig_peer *rig_add_peer(const char *ip)
{
	struct rig_peer *peer = &rig.peers[rig.n_peers++];
	struct rng rng = { rig.n_peers };

	snprintf(peer->spec.name, sizeof(peer->spec.name), "peer%zu", rig.n_peers - 1);
	peer->fd = world_socket(ip, &peer->spec.path.remote);
	peer->probe_fd = world_probe_socket(peer->fd, &peer->spec.path.remote);
	peer->spec.link = 1000 - rig.n_peers;
	for (size_t i = 0; i < sizeof(peer->spec.key); i++)
		peer->spec.key[i] = (u8)rng_next(&rng);
	rig_introduce(peer);
	return peer;
}

void rig_add_peer_on_second_interface(void)
{
	network_add_veth("relay1", "world1");
	shell(rig.world_ns, "ip addr add 198.51.100.2/24 dev world1");
	shell(rig.relay_ns, "ip addr add 198.51.100.1/24 dev relay1; "
			    "ip neigh add 198.51.100.2 lladdr " WORLD_MAC " dev relay1");
	rig_add_peer("198.51.100.2");
}

void rig_set_route(struct route_key key, size_t first_peer, size_t n_peers, bool local)
{
	struct datapath_route route = { .key = key, .local = local, .n_peers = n_peers };

	for (size_t i = 0; i < n_peers; i++)
		route.peers[i] = rig.peers[first_peer + i].index;
	datapath_route_set(rig.dp, &route);
	rig_prove();
}

void rig_start(const char *ip, size_t n_hops, bool local)
{
	if (!rig.dp)
		rig_open();
	for (size_t i = 0; i <= n_hops; i++)
		rig_add_peer(ip);
	rig_set_route(TOPIC, 1, n_hops, local);
	rig_renew_lease();
}

void rig_renew_lease(void)
{
	rig.dp->state->lease_end = clock_stamp(clock_now_us()) + VINE_LEASE;
}

struct stats_query {
	u64 id;
	struct datapath_route_stats stats;
};

static void note_stats(void *ctx, const struct datapath_route *route,
		       const struct datapath_route_stats *stats)
{
	struct stats_query *query = ctx;

	if (route->key.id != query->id)
		return;
	query->stats.received += stats->received;
	query->stats.forwarded += stats->forwarded;
}

struct datapath_route_stats rig_route_stats(u64 id)
{
	struct stats_query query = { .id = id };

	datapath_routes(rig.dp, note_stats, &query);
	return query.stats;
}

struct wire rig_wire(u32 seq, size_t len)
{
	struct wire wire = {
		.link = rig.peers[0].link,
		.key_id = KEY_ID,
		.route = ROUTE,
		.stream = STREAM,
		.seq = seq,
		.stamp = clock_stamp(clock_now_us()) + PEER_STAMP_OFFSET,
		.len = len,
	};

	link_key(&rig.peers[0], wire.link_key);
	return wire;
}

struct wire rig_keyed(u32 seq, size_t len, struct order_key order)
{
	struct wire wire = rig_wire(seq, len);

	wire.keyed = true;
	wire.order = order;
	return wire;
}

void rig_send_bytes(const struct bytes *bytes)
{
	const struct rig_peer *sender = &rig.peers[0];
	struct addr relay =
		address_of(addr_is_v4(&sender->spec.path.remote) ? RELAY_V4 : RELAY_V6, VINE_PORT);

	send_bytes(sender->fd, &relay, bytes->data, bytes->len);
}

void rig_send(const struct wire *wire)
{
	struct bytes bytes = wire_encode(wire);

	rig_send_bytes(&bytes);
}

void rig_send_run(const struct wire *wires, size_t n)
{
	struct addr relay = address_of(RELAY_V4, VINE_PORT);
	int size = (int)wire_encode(wires).len;
	size_t len = (n - 1) * size + wire_encode(&wires[n - 1]).len;
	u8 all[UINT16_MAX];

	for (size_t i = 0; i < n; i++)
		memcpy(all + i * size, wire_encode(&wires[i]).data, size);
	assert_int_equal(setsockopt(rig.peers[0].fd, SOL_UDP, UDP_SEGMENT, &size, sizeof(size)), 0);
	send_bytes(rig.peers[0].fd, &relay, all, len);
	size = 0;
	assert_int_equal(setsockopt(rig.peers[0].fd, SOL_UDP, UDP_SEGMENT, &size, sizeof(size)), 0);
}

static void pass_barrier(void)
{
	struct addr relay = address_of(RELAY_V4, VINE_PORT);
	size_t before = rig.n_control;
	struct bytes echo;

	send_bytes(rig.barrier_fd, &relay, barrier, sizeof(barrier));
	while (rig.n_control == before) {
		await_readable(datapath_fd(rig.dp));
		datapath_poll(rig.dp);
	}
	await_readable(rig.barrier_fd);
	assert_true(receive_bytes(rig.barrier_fd, &echo, &relay));
}

static void echo_probes(struct rig_peer *peer)
{
	struct bytes got;
	struct addr from;

	while (receive_bytes(peer->probe_fd, &got, &from)) {
		const struct vine_data_hdr *probe = (const void *)got.data;
		struct wire echo = rig_wire(be32toh(probe->seq), 0);

		assert_int_equal(got.len, sizeof(*probe));
		peer->n_probes++;
		echo.echo = true;
		echo.route = 0;
		echo.stream = be64toh(probe->stream);
		echo.link = peer->link;
		link_key(peer, echo.link_key);
		got = wire_encode(&echo);
		if (echo.seq & VINE_PATHS_TO_TRY || !(echo.seq & peer->deaf))
			send_bytes(peer->fd, &from, got.data, got.len);
	}
}

void rig_prove(void)
{
	if (!rig.dp->kernel || !rig.dp->kernel->probes_due)
		return;
	datapath_flush(rig.dp);
	pass_barrier();
	/* The first echo makes the kernel send its probe, and the second proves the path. */
	for (int round = 0; round < 2; round++) {
		for (size_t i = 0; i < rig.n_peers; i++) {
			echo_probes(&rig.peers[i]);
			if (i % 32 == 31)
				pass_barrier();
		}
		pass_barrier();
	}
}

void rig_settle(void)
{
	pass_barrier();
	rig_prove();
}

/* The datapath notes when it probes by the real clock, so those times are moved back instead. */
void rig_pass(unsigned int seconds)
{
	while (seconds--) {
		for (size_t i = 0; rig.dp->kernel && i < VINE_MAX_PEERS; i++) {
			u64 *probed_us = &rig.dp->kernel->peer_paths[i].probed_us;

			*probed_us -= MIN(*probed_us, SEC);
		}
		datapath_tick(rig.dp, clock_now_us());
		rig_settle();
	}
}

static void note_report(void *name, const struct datapath_interface *interface)
{
	if (!strcmp(interface->name, name))
		snprintf(rig.output, sizeof(rig.output), "%s%s%s", interface->datapath,
			 *interface->reason ? "; " : "", interface->reason);
}

const char *rig_report(const char *interface)
{
	strcpy(rig.output, "not served");
	datapath_interfaces(rig.dp, note_report, (void *)interface);
	return rig.output;
}

void rig_expect_copy(const struct rig_peer *peer, const struct wire *sent)
{
	struct bytes got, expected;
	struct addr from;

	await_readable(peer->fd);
	assert_true(receive_bytes(peer->fd, &got, &from));
	assert_int_equal(from.port, VINE_PORT);
	expected = wire_copy(*sent, peer, got.data);
	assert_int_equal(got.len, expected.len);
	assert_memory_equal(got.data, expected.data, got.len);
}

void rig_expect_nothing(const struct rig_peer *peer)
{
	struct bytes got;
	struct addr from;

	assert_false(receive_bytes(peer->fd, &got, &from));
}

void rig_relay(u32 seq, size_t len)
{
	struct wire wire = rig_wire(seq, len);

	rig_send(&wire);
	if (rig.dp)
		rig_settle();
	for (size_t i = 0; i < rig.n_peers; i++) {
		if (i)
			rig_expect_copy(&rig.peers[i], &wire);
		rig_expect_nothing(&rig.peers[i]);
	}
}
