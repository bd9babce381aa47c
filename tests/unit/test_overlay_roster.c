// SPDX-License-Identifier: BSD-2-Clause
/* The roster against a plain table, through growth, removal and the wrap at its end. */
#include "base/rng.h"
#include "overlay/vitis/roster.h"
#include "unit.h"

#define SEED 1
#define TOPICS 40
#define SLOTS 256

static bool members[TOPICS][SLOTS];

static void assert_members(const struct roster *roster, unsigned int topic)
{
	bool found[SLOTS] = { false };
	u8 slots[SLOTS];

	for (unsigned int n = roster_members(roster, topic, slots); n--;) {
		assert_false(found[slots[n]]);
		found[slots[n]] = true;
	}
	assert_memory_equal(found, members[topic], sizeof(found));
}

TEST(agrees_with_a_table)
{
	struct roster roster = { 0 };
	struct rng rng = { SEED };

	print_message("SEED=%d\n", SEED);
	for (unsigned int step = 0; step < 20000; step++) {
		unsigned int topic = rng_below(&rng, TOPICS), action = rng_below(&rng, 100);
		u8 slot = (u8)rng_below(&rng, MIN(2 + step / 50, SLOTS));

		if (!action) {
			roster_remove_slot(&roster, slot);
			for (unsigned int i = 0; i < TOPICS; i++)
				members[i][slot] = false;
		} else if (action < 40) {
			assert_int_equal(roster_remove(&roster, topic, slot), members[topic][slot]);
			members[topic][slot] = false;
		} else {
			assert_int_equal(roster_add(&roster, topic, slot), !members[topic][slot]);
			members[topic][slot] = true;
		}
		assert_members(&roster, topic);
	}
	for (unsigned int slot = 0; slot < SLOTS; slot++)
		roster_remove_slot(&roster, (u8)slot);
	assert_int_equal(roster.count, 0);
	roster_free(&roster);
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(agrees_with_a_table) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
