// SPDX-License-Identifier: BSD-2-Clause
/* One random history of routes and of good and bad datagrams, played on each datapath. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/rng.h"
#include "rig.h"

#define STEPS 4000
#define PEERS 80
#define TOPICS 6
#define STREAMS 4

struct outcome {
	u64 steps[STEPS]; /* a hash of all that came out up to each */
	struct vine_counters counters;
	struct datapath_route_stats routes[TOPICS];
};

static u64 seed;
static struct outcome reference, outcome;

static void change_a_route(struct rng *rng)
{
	struct route_key key = { rng_below(rng, TOPICS - 1), 0 };
	size_t n = rng_below(rng, rng_below(rng, 4) ? 5 : PEERS);
	size_t first = rng_below(rng, 3) ? rng_below(rng, PEERS - n) : 0;

	if (!rng_below(rng, 3))
		key.stream = 1 + rng_below(rng, STREAMS);
	rig_set_route(key, first, n, rng_below(rng, 2));
}

/* From few bytes, so that keys share long prefixes and often equal an entry's. */
static struct order_key random_key(struct rng *rng)
{
	static const u8 bytes[] = { 0, 1, 0x7f, 0x80, 0xff };
	struct order_key key = { 0 };

	for (int i = 0; i < 2; i++)
		key.bytes[rng_below(rng, sizeof(key))] = bytes[rng_below(rng, sizeof(bytes))];
	return key;
}

static int compare_hops(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct order_key));
}

static void change_the_keyed_table(struct rng *rng)
{
	static struct datapath_keyed_hop hops[DATAPATH_MAX_KEYED];
	size_t n = rng_below(rng, 1 + (rng_below(rng, 4) ? 20 : DATAPATH_MAX_KEYED));

	for (size_t i = 0; i < n; i++)
		hops[i].from = random_key(rng);
	qsort(hops, n, sizeof(*hops), compare_hops);
	/* Some are here, and some name a peer that is gone. */
	for (size_t i = 0; i < n; i++)
		hops[i].peer = rng_below(rng, 5) ? (int)rng_below(rng, PEERS + 10) : -1;
	datapath_keyed_set(rig.dp, hops, n);
	rig_prove();
}

static struct wire random_wire(struct rng *rng, u32 step)
{
	/* Near each other, so that many repeat, and across the wrap. */
	struct wire wire = rig_wire(step / 4 - 300 + rng_below(rng, 8), 0);

	wire.len = rng_below(rng, VINE_MAX_DATA_PAYLOAD + 10);
	wire.route = rng_below(rng, TOPICS);
	wire.stream = 1 + rng_below(rng, STREAMS);
	wire.hops = rng_below(rng, 8) ? rng_below(rng, 5) : VINE_MAX_HOPS - 1 + rng_below(rng, 3);
	wire.flags = rng_next(rng);
	wire.keyed = !rng_below(rng, 3);
	wire.order = random_key(rng);
	switch (rng_below(rng, 30)) {
	case 0:
		wire.stamp += rng_below(rng, 2) ? 100 : -100;
		break;
	case 1:
		wire.key_id++;
		break;
	case 2:
		wire.link += PEERS;
		break;
	case 3:
		wire.seq -= VINE_WINDOW_BLOCKS * VINE_BLOCK_SEQS;
		break;
	case 4:
		wire.stream = 0;
		break;
	}
	return wire;
}

static void send_perhaps_damaged(struct rng *rng, const struct wire *wire)
{
	struct bytes bytes = wire_encode(wire);
	size_t at =
		rng_below(rng, sizeof(struct vine_data_hdr) + wire->keyed * sizeof(wire->order));

	/* Not the type, as the rig answers control datagrams. */
	if (!rng_below(rng, 15) && at != offsetof(struct vine_data_hdr, type))
		bytes.data[at] ^= 1 << rng_below(rng, 8);
	else if (!rng_below(rng, 30))
		bytes.len = rng_below(rng, bytes.len);
	rig_send_bytes(&bytes);
}

/* Each copy is held to the reference encoding, so its stamp may differ and nothing else. */
static u64 collect_copies(u64 hash, const struct wire *sent)
{
	for (size_t i = 0; i < rig.n_peers; i++) {
		struct bytes got;
		struct addr from;

		while (receive_bytes(rig.peers[i].fd, &got, &from)) {
			struct bytes expected = wire_copy(*sent, &rig.peers[i], got.data);

			assert_int_equal(got.len, expected.len);
			assert_memory_equal(got.data, expected.data, got.len);
			hash = mix64(hash + i + 1);
		}
	}
	return hash;
}

static void play(struct outcome *out)
{
	struct rng rng = { seed };
	u64 hash = 0;

	rig_open();
	while (rig.n_peers < PEERS)
		rig_add_peer(rng_below(&rng, 2) ? WORLD_V4 : WORLD_V6);
	for (u32 step = 0; step < STEPS; step++) {
		struct wire wire = random_wire(&rng, step);

		if (!rng_below(&rng, 10))
			change_a_route(&rng);
		if (!rng_below(&rng, 100))
			change_the_keyed_table(&rng);
		if (step % 100 == 0)
			datapath_tick(rig.dp, clock_now_us());
		rig_prove();
		send_perhaps_damaged(&rng, &wire);
		rig_settle();
		hash = collect_copies(hash, &wire);
		out->steps[step] = hash ^ rig.delivered_hash;
	}
	out->counters = datapath_totals(rig.dp);
	for (u64 id = 0; id < TOPICS; id++)
		out->routes[id] = rig_route_stats(id);
}

TEST(user_space_meets_every_case)
{
	const struct vine_counters *c = &reference.counters;

	play(&reference);
	assert_true(c->forwarded_user && rig.n_delivered && c->dropped_malformed &&
		    c->dropped_unknown_link && c->dropped_bad_tag && c->dropped_stale_stamp &&
		    c->dropped_unknown_key && c->dropped_no_route && c->dropped_duplicate &&
		    c->dropped_too_old && c->dropped_hop_limit && c->keyed_user &&
		    c->keyed_delivered && rig.n_polled);
}

TEST(the_kernel_does_the_same)
{
	play(&outcome);
	for (u32 step = 0; step < STEPS; step++) {
		if (outcome.steps[step] != reference.steps[step])
			fail_msg("the datapaths part at step %u", step);
	}
	assert_int_equal(outcome.counters.forwarded_user, 0);
	assert_int_equal(outcome.counters.xdp_copies > 0, rig.kind == DATAPATH_XDP);
	outcome.counters.xdp_copies = 0;
	outcome.counters.forwarded_user = outcome.counters.forwarded_kernel;
	outcome.counters.forwarded_kernel = 0;
	outcome.counters.keyed_user += outcome.counters.keyed_kernel;
	outcome.counters.keyed_kernel = 0;
	assert_memory_equal(&outcome, &reference, sizeof(outcome));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(user_space_meets_every_case, USER),
		ON_KERNEL(the_kernel_does_the_same),
	};
	const char *chosen = getenv("SEED");

	seed = chosen ? strtoull(chosen, NULL, 0) : clock_now_us();
	printf("SEED=%" PRIu64 "\n", seed);
	return rig_run_tests("differential", tests, ARRAY_SIZE(tests));
}
