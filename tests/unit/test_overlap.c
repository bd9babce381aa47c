// SPDX-License-Identifier: BSD-2-Clause
/* Two subscriptions of one client that match one topic, with times that are known to be wrong. */
#include "unit.h"

#include <sodium.h>

#include "delivery/overlap.h"

static struct overlap overlap;
static struct claim owner, other;
static u64 given[8];
static size_t n_given;

static void offer(void *ctx, struct claim *via, const struct events *event)
{
	struct claim *matches = ctx;

	if (overlap_offer(&overlap, via, matches, event, 10 * SEC))
		given[n_given++] = event->seq;
}

/* Every event seems to have been published after both went live. */
static void bring(struct claim *via, u64 seq)
{
	static const struct record record = { (const u8 *)"", 0, (const u8 *)"", 0, false };

	owner.next = &other;
	offer(&owner, via, &(struct events){ { "t", "a", 1 }, seq, &record, 1, 9 * SEC, NULL });
}

static void begin(bool whole)
{
	overlap_init(&overlap, MIB);
	overlap_add(&owner, whole);
	overlap_add(&other, true);
	overlap_live(&overlap, &owner, SEC);
	overlap_live(&overlap, &other, 2 * SEC);
	n_given = 0;
}

static void cancel_both(void)
{
	overlap_remove(&overlap, &owner, offer, &other);
	overlap_remove(&overlap, &other, offer, NULL);
	assert_int_equal(overlap.bytes, 0);
}

TEST(copies_that_the_owner_has_skipped_do_not_come_when_it_is_cancelled)
{
	for (int owner_first = 0; owner_first < 2; owner_first++) {
		begin(true);
		if (owner_first)
			bring(&owner, 3);
		bring(&other, 1);
		bring(&other, 2);
		bring(owner_first ? &other : &owner, 3);
		bring(&other, 4);
		cancel_both();
		assert_int_equal(n_given, 2);
		assert_int_equal(given[0], 3);
		assert_int_equal(given[1], 4);
	}
}

TEST(a_filter_keeps_no_order_so_the_copies_before_its_event_are_kept)
{
	begin(false);
	bring(&other, 1);
	bring(&owner, 2);
	cancel_both();
	assert_int_equal(n_given, 2);
	assert_int_equal(given[1], 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(
			copies_that_the_owner_has_skipped_do_not_come_when_it_is_cancelled),
		cmocka_unit_test(a_filter_keeps_no_order_so_the_copies_before_its_event_are_kept),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
