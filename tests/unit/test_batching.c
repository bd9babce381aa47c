// SPDX-License-Identifier: BSD-2-Clause
/* When the daemon changes its scheduling policy, and when it must not. */
#include "unit.h"

#include <sched.h>

#include "daemon/batching.h"

static struct batching batching;
static u64 now_us, datagrams;

static void begin(int policy)
{
	assert_int_equal(sched_setscheduler(0, policy, &(struct sched_param){ 0 }), 0);
	batching = (struct batching){ 0 };
}

/* Returns the policy after 100 ms at that rate. */
static int policy_after(u64 per_ms)
{
	for (int i = 0; i < 100; i++)
		batching_run(&batching, datagrams += per_ms, now_us += MSEC);
	return sched_getscheduler(0);
}

TEST(only_a_heavy_stream_is_batched)
{
	begin(SCHED_OTHER);
	assert_int_equal(policy_after(10), SCHED_OTHER);
	assert_int_equal(policy_after(50), SCHED_BATCH);
	assert_int_equal(policy_after(10), SCHED_OTHER);
}

TEST(it_ends_by_its_own_timer_and_sets_none_at_rest)
{
	u64 start_us, due_us;

	begin(SCHED_OTHER);
	assert_int_equal(policy_after(50), SCHED_BATCH);
	start_us = now_us;
	while ((due_us = batching_run(&batching, datagrams, now_us)) != NEVER)
		now_us = due_us;
	assert_in_range(now_us - start_us, 1, 40 * MSEC);
	assert_int_equal(sched_getscheduler(0), SCHED_OTHER);
}

TEST(the_operators_policy_stays)
{
	begin(SCHED_BATCH);
	assert_int_equal(policy_after(50), SCHED_BATCH);
	assert_int_equal(policy_after(0), SCHED_BATCH);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_a_heavy_stream_is_batched),
		cmocka_unit_test(it_ends_by_its_own_timer_and_sets_none_at_rest),
		cmocka_unit_test(the_operators_policy_stays),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
