// SPDX-License-Identifier: BSD-2-Clause
/* What only shows under load: several receive queues at once, and runs of datagrams. */
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "rig.h"

#define QUEUES 2
#define FAN_OUT 4
#define ROUNDS 200
#define BURST 40

struct sender {
	int cpu, fd;
	const struct bytes *datagrams;
	atomic_int *ready;
	size_t sent;
};

/* Each of two CPUs sends into a queue of its own, and polls it. */
static void give_two_queues(void)
{
	shell(rig.relay_ns, "ethtool -L relay0 rx 2 tx 1");
	shell(rig.world_ns, "ethtool -L world0 rx 2 tx 2");
	shell(rig.relay_ns, "ethtool -L relay0 tx 2");
	shell(rig.world_ns,
	      "unshare -m sh -ec 'mount -t sysfs sysfs /sys; cd /sys/class/net/world0/queues; "
	      "echo 1 >tx-0/xps_cpus; echo 2 >tx-1/xps_cpus'");
}

static void *send_burst(void *arg)
{
	struct addr relay = address_of(RELAY_V4, VINE_PORT);
	struct sender *sender = arg;
	struct sockaddr_storage to;
	socklen_t len = addr_to_sockaddr(&relay, &to);

	use_cpu(sender->cpu);
	for (++*sender->ready; *sender->ready < QUEUES;)
		sched_yield();
	for (const struct bytes *d = sender->datagrams; d < sender->datagrams + BURST; d++)
		sender->sent += sendto(sender->fd, d->data, d->len, 0, (void *)&to, len) > 0;
	return NULL;
}

static void expect_each_once(const struct rig_peer *peer, const struct wire *wires)
{
	bool seen[BURST] = { 0 };

	for (int i = 0; i < BURST; i++) {
		struct bytes got;
		struct addr from;
		u32 index;

		await_readable(peer->fd);
		assert_true(receive_bytes(peer->fd, &got, &from));
		index = be32toh(((struct vine_data_hdr *)got.data)->seq) - wires[0].seq;
		assert_in_range(index, 0, BURST - 1);
		assert_false(seen[index]);
		seen[index] = true;
		assert_memory_equal(got.data, wire_copy(wires[index], peer, got.data).data,
				    got.len);
	}
}

/* Both send the same datagrams, of a stream that is new, so they also race to make its entry. */
static void race(struct sender *senders, u32 round)
{
	static struct bytes datagrams[BURST];
	pthread_t threads[QUEUES];
	struct wire wires[BURST];
	atomic_int ready = 0;

	for (u32 i = 0; i < BURST; i++) {
		wires[i] = rig_wire(round + i, 100 + i);
		wires[i].stream += round;
		datagrams[i] = wire_encode(&wires[i]);
	}
	for (int i = 0; i < QUEUES; i++) {
		senders[i].datagrams = datagrams;
		senders[i].ready = &ready;
		assert_int_equal(pthread_create(&threads[i], NULL, send_burst, &senders[i]), 0);
	}
	for (int i = 0; i < QUEUES; i++)
		pthread_join(threads[i], NULL);
	for (size_t i = 1; i <= FAN_OUT; i++)
		expect_each_once(&rig.peers[i], wires);
	while (rig.n_delivered < (size_t)(round + 1) * BURST) {
		await_readable(datapath_fd(rig.dp));
		datapath_poll(rig.dp);
	}
}

TEST(two_queues_that_get_the_same_datagrams_copy_each_once)
{
	const u64 total = (u64)ROUNDS * BURST;
	struct sender senders[QUEUES];
	struct addr unused;

	give_two_queues();
	rig_start(WORLD_V4, FAN_OUT, true);
	for (int i = 0; i < QUEUES; i++)
		senders[i] = (struct sender){ i, .fd = world_socket(WORLD_V4, &unused) };
	for (u32 round = 0; round < ROUNDS; round++)
		race(senders, round);
	rig_settle();
	for (int i = 0; i < QUEUES; i++) {
		assert_int_equal(senders[i].sent, total);
		close(senders[i].fd);
	}
	for (size_t i = 1; i <= FAN_OUT; i++)
		rig_expect_nothing(&rig.peers[i]);
	assert_int_equal(rig.n_delivered, total);
	assert_int_equal(COUNT(dropped_duplicate), total);
	assert_int_equal(COUNT(forwarded_kernel), FAN_OUT * total);
	assert_int_equal(rig_route_stats(ROUTE).received, total);
	assert_int_equal(rig_route_stats(ROUTE).forwarded, FAN_OUT * total);
	if (rig.kind == DATAPATH_XDP)
		shell(rig.relay_ns,
		      "[ $(ethtool -S relay0 | grep -c 'rx_queue_._xdp_redirect: [1-9]') = 2 ]");
}

#define CHURN_WIDTH 20
#define CHURN_ROUNDS 400
#define CHURN_BURST 5

/* Writing one topic's route frees an entry, which the other topic's takes at once. */
static void *rewrite_routes(void *stop)
{
	use_cpu(ANY_CPU);
	for (size_t i = 0; !*(atomic_bool *)stop; i++)
		rig_set_route((struct route_key){ 1 + i % 2, 0 }, 1 + i % 2 * CHURN_WIDTH,
			      CHURN_WIDTH, false);
	return NULL;
}

TEST(routes_that_change_all_the_time_keep_their_own_next_hops)
{
	int home = sched_getcpu();
	atomic_bool stop = false;
	pthread_t writer;

	give_two_queues();
	rig_start(WORLD_V4, 2 * CHURN_WIDTH, false);
	rig_set_route((struct route_key){ 1, 0 }, 1, CHURN_WIDTH, false);
	rig_set_route((struct route_key){ 2, 0 }, 1 + CHURN_WIDTH, CHURN_WIDTH, false);
	assert_int_equal(pthread_create(&writer, NULL, rewrite_routes, &stop), 0);
	for (u32 round = 0; round < CHURN_ROUNDS; round++) {
		size_t topic = round / QUEUES % 2;
		struct wire wires[CHURN_BURST];

		assert_true(use_cpu((int)round % QUEUES));
		for (u32 i = 0; i < CHURN_BURST; i++) {
			wires[i] = rig_wire(round * CHURN_BURST + i, 10);
			wires[i].route = 1 + topic;
			rig_send(&wires[i]);
		}
		for (size_t i = 0; i < (size_t)CHURN_WIDTH * CHURN_BURST; i++)
			rig_expect_copy(&rig.peers[1 + topic * CHURN_WIDTH + i % CHURN_WIDTH],
					&wires[i / CHURN_WIDTH]);
	}
	stop = true;
	pthread_join(writer, NULL);
	assert_true(use_cpu(home));
	rig_settle();
	for (size_t i = 0; i < rig.n_peers; i++)
		rig_expect_nothing(&rig.peers[i]);
}

static void send_with(u32 seq, u8 flags)
{
	struct wire wire = rig_wire(seq, 10);

	wire.flags = flags;
	rig_send(&wire);
	rig_expect_copy(&rig.peers[1], &wire);
}

TEST(a_run_wakes_the_daemon_at_its_end)
{
	struct pollfd ready = { .events = POLLIN };

	rig_start(WORLD_V4, 1, true);
	ready.fd = datapath_fd(rig.dp);
	for (u32 seq = 1; seq < 9; seq += 3) {
		while (poll(&ready, 1, 0))
			datapath_poll(rig.dp);
		send_with(seq, VINE_FLAG_MORE);
		send_with(seq + 1, VINE_FLAG_MORE);
		send_with(seq + 2, 0);
		await_readable(ready.fd);
		datapath_poll(rig.dp);
		assert_int_equal(rig.n_delivered, seq + 2);
	}
	send_with(10, VINE_FLAG_MORE);
	rig_settle();
	assert_int_equal(rig.delivered_before_control, 10);
}

TEST(a_poll_that_passes_reaches_the_daemon_and_does_not_wake_it)
{
	struct pollfd ready = { .events = POLLIN };

	rig_start(WORLD_V4, 1, false);
	ready.fd = datapath_fd(rig.dp);
	while (poll(&ready, 1, 0))
		datapath_poll(rig.dp);
	send_with(1, VINE_FLAG_POLL);
	send_with(2, 0);
	send_with(3, VINE_FLAG_POLL | VINE_FLAG_SURVEY);
	assert_false(poll(&ready, 1, 0));
	assert_false(datapath_drain(rig.dp));
	assert_int_equal(rig.n_polled, 2);
	assert_int_equal(rig.n_delivered, 0);
}

TEST(no_datagram_of_a_published_run_comes_back)
{
	const u32 n = 3 * VINE_BLOCK_SEQS;

	rig_start(WORLD_V4, 0, true);
	for (u32 seq = 5; seq < 5 + n; seq++) {
		struct datagram own = { ROUTE, STREAM, seq, KEY_ID,
					.flags = seq % 50 ? VINE_FLAG_MORE : 0 };
		struct wire echo = rig_wire(seq, 0);

		datapath_publish(rig.dp, &own);
		rig_send(&echo);
		rig_settle();
	}
	assert_int_equal(COUNT(dropped_duplicate), n);
	assert_int_equal(rig.n_delivered, 0);
}

static void expect_next_hop(u32 seq, size_t peer)
{
	struct wire wire = rig_wire(seq, 10);

	rig_send(&wire);
	rig_settle();
	rig_expect_copy(&rig.peers[peer], &wire);
	rig_expect_nothing(&rig.peers[3 - peer]);
}

TEST(a_streams_route_counts_whenever_it_came)
{
	const struct route_key own = { ROUTE, STREAM }, other = { ROUTE, 1 };

	rig_start(WORLD_V4, 2, false);
	rig_set_route(TOPIC, 1, 1, false);
	rig_set_route(own, 2, 1, false);
	expect_next_hop(1, 2);
	rig_set_route(other, 1, 1, false);
	rig_set_route(other, 0, 0, false);
	expect_next_hop(2, 2);
	rig_set_route(TOPIC, 0, 0, false);
	expect_next_hop(3, 2);
	rig_set_route(TOPIC, 1, 1, false);
	expect_next_hop(4, 2);
	rig_set_route(own, 0, 0, false);
	expect_next_hop(5, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_KERNEL(a_run_wakes_the_daemon_at_its_end),
		ON_KERNEL(a_poll_that_passes_reaches_the_daemon_and_does_not_wake_it),
		ON_ALL(no_datagram_of_a_published_run_comes_back),
		ON_ALL(a_streams_route_counts_whenever_it_came),
	};
	const struct CMUnitTest racing[] = {
		ON_KERNEL(two_queues_that_get_the_same_datagrams_copy_each_once),
		ON_KERNEL(routes_that_change_all_the_time_keep_their_own_next_hops),
	};
	int failed = rig_run_tests("load", tests, ARRAY_SIZE(tests));

	if (get_nprocs() >= QUEUES)
		return failed | rig_run_tests("queues", racing, ARRAY_SIZE(racing));
	return failed | rig_skip("queues", ARRAY_SIZE(racing), "two CPUs");
}
