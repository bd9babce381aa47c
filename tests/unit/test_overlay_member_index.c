// SPDX-License-Identifier: BSD-2-Clause
/* The member index against a plain table, through growth, removal and the wrap at its end. */
#include "base/rng.h"
#include "overlay/vitis/member_index.h"
#include "unit.h"

#define SEED 1
#define TOPICS 40
#define SLOTS 256

static bool members[TOPICS][SLOTS];

static void assert_members(const struct member_index *index, unsigned int topic)
{
	bool found[SLOTS] = { false };
	u8 slots[SLOTS];

	for (unsigned int n = member_index_find(index, topic, slots); n--;) {
		assert_false(found[slots[n]]);
		found[slots[n]] = true;
	}
	assert_memory_equal(found, members[topic], sizeof(found));
}

TEST(agrees_with_a_table)
{
	struct member_index index = { 0 };
	struct rng rng = { SEED };

	print_message("SEED=%d\n", SEED);
	for (unsigned int step = 0; step < 20000; step++) {
		unsigned int topic = rng_below(&rng, TOPICS), action = rng_below(&rng, 100);
		u8 slot = (u8)rng_below(&rng, MIN(2 + step / 50, SLOTS));

		if (!action) {
			member_index_remove_slot(&index, slot);
			for (unsigned int i = 0; i < TOPICS; i++)
				members[i][slot] = false;
		} else if (action < 40) {
			assert_int_equal(member_index_remove(&index, topic, slot),
					 members[topic][slot]);
			members[topic][slot] = false;
		} else {
			assert_int_equal(member_index_add(&index, topic, slot),
					 !members[topic][slot]);
			members[topic][slot] = true;
		}
		assert_members(&index, topic);
	}
	for (unsigned int slot = 0; slot < SLOTS; slot++)
		member_index_remove_slot(&index, (u8)slot);
	assert_int_equal(index.count, 0);
	member_index_free(&index);
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(agrees_with_a_table) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
