// SPDX-License-Identifier: BSD-2-Clause
#include <stdlib.h>

#include "mesh.h"
#include "sim/sites.h"
#include "unit.h"

TEST(sites_have_the_mean_delay_and_none_is_too_near)
{
	for (u32 n = 2; n <= SIM_MAX_SITES; n *= 2) {
		struct options options = { .sites = n, .site_delay_us = 50 * MSEC, .seed = n };
		u32 *locations = sites_place(3 * n, &options), sizes[SIM_MAX_SITES] = { 0 };
		struct network network;
		u64 sum_us = 0;

		network_init(&network, 1);
		sites_connect(&network, &options);
		for (u32 i = 0; i < 3 * n; i++)
			sizes[locations[i]]++;
		for (u32 a = 0; a < n; a++) {
			assert_int_equal(sizes[a], 3);
			for (u32 b = 0; b < a; b++) {
				assert_true(wan_between(&network.wan, a, b)->delay_us >= 10 * MSEC);
				sum_us += wan_between(&network.wan, b, a)->delay_us;
			}
		}
		assert_in_range(2 * sum_us / n / (n - 1), 50 * MSEC - 1, 50 * MSEC + 1);
		network_free(&network);
		free(locations);
	}
}

TEST(a_node_behind_nat_can_join_but_is_no_join_node_for_strangers)
{
	struct sim_node *first, *hidden, *stranger;
	struct network network;

	network_init(&network, 1);
	first = network_start(&network, &(struct sim_start){ 0 });
	hidden = network_start(&network, &(struct sim_start){ .nat = true, .seeds = { first } });
	stranger = network_start(&network, &(struct sim_start){ .seeds = { hidden } });
	network_run(&network, 10 * SEC);
	assert_true(overlay_is_linked(first->overlay, hidden->contact.epoch));
	assert_true(network_connects(hidden, stranger));
	assert_false(network_connects(stranger, hidden));
	assert_int_equal(overlay_links(stranger->overlay, NULL, 0), 0);
	network_free(&network);
}

/* A megabyte takes a second at 8 Mbit/s. */
static void assert_takes_a_second(struct mesh *mesh)
{
	mesh_publish(mesh, 1000, 1000);
	mesh_confirm(mesh);
	mesh_assert_whole(mesh);
	assert_in_range(mesh->network.now_us, SEC, 5 * SEC);
	mesh_free(mesh);
}

TEST(a_host_receives_no_faster_than_its_rate)
{
	struct mesh *mesh = mesh_new("0-1", "1", 64 * MIB);

	mesh->hosts[1]->receive_mbit = 8;
	assert_takes_a_second(mesh);
}

TEST(a_link_between_locations_carries_no_more_than_its_rate)
{
	struct mesh *mesh = mesh_new("0-1", "1", 64 * MIB);

	mesh->hosts[0]->rate_mbit = 100;
	mesh->hosts[1]->node->location = 1;
	wan_set(&mesh->network.wan, 0, 1, (struct wan_link){ .delay_us = MSEC, .rate_mbit = 8 });
	assert_takes_a_second(mesh);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sites_have_the_mean_delay_and_none_is_too_near),
		cmocka_unit_test(a_node_behind_nat_can_join_but_is_no_join_node_for_strangers),
		cmocka_unit_test(a_host_receives_no_faster_than_its_rate),
		cmocka_unit_test(a_link_between_locations_carries_no_more_than_its_rate),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
