// SPDX-License-Identifier: BSD-2-Clause
/* Jumbo datagrams: used where the whole tree carries them, and harmless where it does not. */
#include "unit.h"

#include <sodium.h>

#include "delivery/pack.h"
#include "mesh.h"

#define EVENTS 5000 /* a chunk each */
#define HOPS 3

/* A publisher, a relay and two subscribers. */
static struct mesh *star(size_t largest_datagram)
{
	struct mesh *mesh = mesh_new("0-1 1-2 1-3", "2 3", 64 * MIB);

	for (size_t i = 0; i < MESH_HOSTS; i++)
		mesh->hosts[i]->largest_datagram = largest_datagram;
	return mesh;
}

/* Returns the copies that a backlog took, once it has arrived. */
static u64 carry(struct mesh *mesh)
{
	u64 before = mesh->copies;

	mesh_publish(mesh, EVENTS, 1000);
	mesh_confirm(mesh);
	mesh_assert_whole(mesh);
	return mesh->copies - before;
}

/* Chunks share a datagram only if the pace lets them leave together, so not all are full. */
static void expect_chunks_per_datagram(struct mesh *mesh, u64 chunks)
{
	u64 full = (u64)HOPS * EVENTS / chunks, alone = (u64)HOPS * EVENTS;

	assert_in_range(carry(mesh), full, (full + alone) / 2);
}

TEST(datagrams_are_as_large_as_the_links_allow)
{
	static const struct {
		size_t largest, chunks;
	} cases[] = { { VINE_MAX_DATAGRAM, 1 }, { 1452, 1 }, { 3452, 3 }, { VINE_MAX_JUMBO, 8 } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct mesh *mesh = star(cases[i].largest);

		expect_chunks_per_datagram(mesh, cases[i].chunks);
		assert_int_equal(mesh->carrier.totals.too_large, 0);
		mesh_free(mesh);
	}
}

TEST(rare_events_are_never_padded)
{
	struct mesh *mesh = star(VINE_MAX_JUMBO);

	for (size_t i = 0; i < 100; i++) {
		mesh_publish(mesh, 1, 100);
		mesh_run(mesh, 50 * MSEC);
	}
	mesh_assert_whole(mesh);
	assert_in_range(mesh->largest_copy, 100, 250);
	mesh_free(mesh);
}

TEST(a_small_link_anywhere_costs_a_few_probes)
{
	for (size_t small = 1; small <= 3; small++) {
		struct mesh *mesh = star(VINE_MAX_JUMBO);

		mesh->hosts[small]->largest_datagram = VINE_MAX_DATAGRAM;
		for (size_t i = 0; i < 10; i++) {
			carry(mesh);
			mesh_run(mesh, SEC);
		}
		assert_in_range(mesh->carrier.totals.too_large, 1, 8);
		mesh_free(mesh);
	}
}

TEST(a_path_that_shrinks_and_grows_is_followed)
{
	for (size_t small = 0; small <= 3; small++) {
		struct mesh *mesh = star(VINE_MAX_JUMBO);

		carry(mesh);
		mesh->hosts[small]->largest_datagram = VINE_MAX_DATAGRAM;
		carry(mesh);
		assert_true(mesh->carrier.totals.too_large > 0);
		mesh->carrier.totals.too_large = 0;
		carry(mesh);
		assert_in_range(mesh->carrier.totals.too_large, 0, 2);

		mesh->hosts[small]->largest_datagram = VINE_MAX_JUMBO;
		mesh_run(mesh, 5 * SEC);
		expect_chunks_per_datagram(mesh, 8);
		mesh_free(mesh);
	}
}

TEST(a_newcomer_behind_a_small_link_gets_all_from_its_start)
{
	struct mesh *mesh = star(VINE_MAX_JUMBO);

	carry(mesh);
	mesh_run(mesh, SEC);
	mesh->hosts[4]->largest_datagram = VINE_MAX_DATAGRAM;
	mesh->ledgers[4].next = EVENTS + 1;
	mesh_link(mesh, 1, 4, true);
	mesh_subscribe(mesh, 4);
	mesh_publish(mesh, EVENTS, 1000);
	mesh_confirm(mesh);
	assert_int_equal(mesh->ledgers[4].received, EVENTS);
	assert_int_equal(mesh->ledgers[4].lost + mesh->ledgers[4].unknown_gaps, 0);
	mesh->carrier.totals.too_large = 0;
	mesh_publish(mesh, EVENTS, 1000);
	mesh_confirm(mesh);
	assert_in_range(mesh->carrier.totals.too_large, 0, 2);
	mesh_free(mesh);
}

static u64 time_under_loss(size_t largest_datagram, double loss)
{
	struct mesh *mesh = star(largest_datagram);
	u64 took_us;

	mesh->network.latency_us = 10 * MSEC;
	mesh->network.loss = loss;
	carry(mesh);
	took_us = mesh->network.now_us;
	mesh_free(mesh);
	return took_us;
}

/* One lost jumbo is a burst of lost chunks, but no sign of congestion. */
TEST(scattered_loss_slows_jumbos_no_more_than_others)
{
	assert_in_range(time_under_loss(VINE_MAX_JUMBO, 0.01), 0,
			time_under_loss(VINE_MAX_DATAGRAM, 0.01) * 3 / 2);
}

static size_t make_pack(u8 plain[PACK_MAX_BYTES], enum plain_kind kind, size_t n_chunks)
{
	static const u8 record[] = { 0, 1, 'x' };
	const struct chunk batch = { .kind = CHUNK_BATCH, .event = 1, .data = record, .len = 3 };
	struct encoder e = ENCODER(plain, PACK_MAX_BYTES);

	put_u8(&e, kind);
	for (size_t i = 0; i < n_chunks; i++) {
		u8 one[PLAIN_MAX_BYTES];
		struct encoder chunk = ENCODER(one, sizeof(one));

		put_chunk(&chunk, &batch, &(struct origin){ .epoch = 1, .name = "n" }, 0);
		put_u16(&e, (u16)chunk.len);
		put_bytes(&e, one, chunk.len);
	}
	return e.len;
}

TEST(a_pack_is_taken_whole_or_not_at_all)
{
	u8 plain[PACK_MAX_BYTES] = { 0 };
	size_t one = make_pack(plain, PLAIN_PACK, 1), two = make_pack(plain, PLAIN_PACK, 2);
	struct unpacked unpacked;

	for (size_t len = 0; len <= two + 2; len++)
		assert_int_equal(pack_decode(plain, len, &unpacked), len == one || len == two);
	assert_true(pack_decode(plain, make_pack(plain, PLAIN_PACK, PACK_MAX_CHUNKS), &unpacked));
	assert_int_equal(unpacked.n_chunks, PACK_MAX_CHUNKS);
	assert_false(
		pack_decode(plain, make_pack(plain, PLAIN_PACK, PACK_MAX_CHUNKS + 1), &unpacked));

	make_pack(plain, PLAIN_PROBE, 1);
	assert_true(pack_decode(plain, sizeof(plain), &unpacked));
	assert_true(unpacked.probe && unpacked.n_chunks == 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(datagrams_are_as_large_as_the_links_allow),
		cmocka_unit_test(rare_events_are_never_padded),
		cmocka_unit_test(a_small_link_anywhere_costs_a_few_probes),
		cmocka_unit_test(a_path_that_shrinks_and_grows_is_followed),
		cmocka_unit_test(a_newcomer_behind_a_small_link_gets_all_from_its_start),
		cmocka_unit_test(scattered_loss_slows_jumbos_no_more_than_others),
		cmocka_unit_test(a_pack_is_taken_whole_or_not_at_all),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
