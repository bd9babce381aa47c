// SPDX-License-Identifier: BSD-2-Clause
#include "unit.h"

#include "base/contact.h"
#include "base/record.h"
#include "base/rng.h"
#include "base/routes.h"

TEST(the_high_half_of_a_product_has_every_carry)
{
	assert_int_equal(multiply_high(UINT64_MAX, UINT64_MAX), UINT64_MAX - 1);
	assert_int_equal(multiply_high(UINT64_MAX, 1), 0);
	assert_int_equal(multiply_high(0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9), 0x7641f3080ff92329);
}

TEST(map_agrees_with_an_array)
{
	static char values[300];
	bool present[ARRAY_SIZE(values)] = { false };
	struct rng rng = { 1 };
	struct map map = { 0 };
	u32 count = 0;
	char *value;

	for (int i = 0; i < 100000; i++) {
		u64 key = rng_below(&rng, ARRAY_SIZE(values));

		assert_ptr_equal(map_get(&map, key), present[key] ? &values[key] : NULL);
		count -= present[key];
		present[key] = rng_below(&rng, 2);
		count += present[key];
		if (present[key])
			map_put(&map, key, &values[key]);
		else
			map_del(&map, key);
		assert_int_equal(map.count, count);
	}
	map_for_each(&map, value) {
		assert_ptr_equal(map_del(&map, value - values), value);
		count--;
	}
	assert_int_equal(count, 0);
	map_clear(&map);
}

TEST(every_truncation_of_a_message_is_bad)
{
	struct addr addr = { .ip = { 0x20, 0x01, 0x0d, 0xb8, [15] = 1 }, .port = 8463 }, got;
	u8 buf[64];
	struct encoder e = ENCODER(buf, sizeof(buf));

	put_varint(&e, UINT64_MAX);
	put_string(&e, "abc");
	put_addr(&e, &addr);
	for (size_t len = 0; len <= e.len; len++) {
		struct decoder d = DECODER(buf, len);
		u64 number = get_varint(&d);
		char text[4];

		get_string(&d, text, sizeof(text));
		get_addr(&d, &got);
		assert_int_equal(decoder_done(&d), len == e.len);
		if (len == e.len) {
			assert_int_equal(number, UINT64_MAX);
			assert_string_equal(text, "abc");
			assert_string_equal(addr_format(&got).s, "[2001:db8::1]:8463");
		}
	}
}

static void count_change(void *ctx, const struct route *route)
{
	(void)route;
	++*(int *)ctx;
}

static int changes(struct route_table *table)
{
	int count = 0;

	routes_drain(table, count_change, &count);
	return count;
}

TEST(the_length_of_a_record_is_not_cut_to_32_bits)
{
	static const u8 bytes[] = { 0, 0x81, 0x80, 0x80, 0x80, 0x10, 'x' };
	struct decoder d = DECODER(bytes, sizeof(bytes));
	struct record record;

	get_record(&d, &record);
	assert_true(d.bad);
}

TEST(route_table_reports_only_differences)
{
	struct route_key topic = { 7, 0 }, stream = { 7, 99 };
	struct route_table table = { 0 };

	routes_set(&table, topic, (u64[]){ 3, 1, 2 }, 3, false);
	assert_int_equal(changes(&table), 1);
	routes_set(&table, topic, (u64[]){ 2, 3, 1 }, 3, false);
	assert_int_equal(changes(&table), 0);

	routes_set(&table, stream, (u64[]){ 2 }, 1, true);
	assert_int_equal(routes_match(&table, 7, 99)->n_hops, 1);
	assert_int_equal(routes_match(&table, 7, 98)->n_hops, 3);
	assert_int_equal(changes(&table), 1);
	routes_touch_hop(&table, 3);
	assert_int_equal(changes(&table), 1);

	routes_set(&table, stream, NULL, 0, false);
	assert_int_equal(routes_match(&table, 7, 99)->n_hops, 3);
	assert_int_equal(changes(&table), 1);
	assert_int_equal(table.routes.count, 1);
	routes_clear(&table);
}

TEST(the_datapath_hears_only_of_hops_on_the_tree)
{
	struct next_hop hops[] = {
		{ 1, HOP_SPARE }, { 5, HOP_TREE }, { 2, HOP_SHORTCUT }, { 4, HOP_TREE }
	};
	struct route_key key = { 7, 0 };
	struct route_table table = { 0 };
	const struct route *route;

	routes_set_mesh(&table, key, hops, ARRAY_SIZE(hops), false);
	assert_int_equal(changes(&table), 1);
	route = routes_find(&table, key);
	assert_memory_equal(route->hops, ((u64[]){ 4, 5, 2, 1 }), 4 * sizeof(u64));
	assert_int_equal(route->n_hops, 2);
	assert_int_equal(route->n_first, 3);
	assert_false(route_has_hop(route, 2));

	hops[2].use = HOP_SPARE;
	routes_set_mesh(&table, key, hops, ARRAY_SIZE(hops), false);
	assert_int_equal(changes(&table), 0);
	assert_int_equal(routes_find(&table, key)->n_first, 2);

	routes_set_mesh(&table, key, hops, 1, false);
	assert_int_equal(changes(&table), 1);
	routes_set_mesh(&table, key, NULL, 0, false);
	changes(&table);
	assert_int_equal(table.routes.count, 0);
	routes_clear(&table);
}

/* From Python's hashlib.blake2b. Nodes of different releases must agree on these. */
TEST(ids_are_fixed)
{
	assert_int_equal(node_id("a"), 0xe80c2a51f8f26121);
	assert_int_equal(topic_id("a"), 0xe3030e0fe6b56dfd);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_high_half_of_a_product_has_every_carry),
		cmocka_unit_test(map_agrees_with_an_array),
		cmocka_unit_test(every_truncation_of_a_message_is_bad),
		cmocka_unit_test(the_length_of_a_record_is_not_cut_to_32_bits),
		cmocka_unit_test(route_table_reports_only_differences),
		cmocka_unit_test(the_datapath_hears_only_of_hops_on_the_tree),
		cmocka_unit_test(ids_are_fixed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
