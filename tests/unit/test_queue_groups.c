// SPDX-License-Identifier: BSD-2-Clause
/* Queue groups and requests in a simulated cluster, one situation at a time. */
#include "unit.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "workshop.h"

#define HOSTS 7
#define TOPIC "jobs/a"
#define QUICK 100

static struct sim_host *hosts[HOSTS];

/* Sites has a letter for each host, or is NULL. Site a is 20 ms from b, and 80 ms from c. */
static void begin(const char *sites)
{
	static const char *const names[] = { "a", "b", "c" };

	workshop_begin(1);
	wan_set(&workshop.network.wan, 0, 1, (struct wan_link){ .delay_us = 20 * MSEC });
	wan_set(&workshop.network.wan, 0, 2, (struct wan_link){ .delay_us = 80 * MSEC });
	wan_set(&workshop.network.wan, 1, 2, (struct wan_link){ .delay_us = 80 * MSEC });
	for (size_t i = 0; i < HOSTS; i++) {
		u32 location = sites ? (u32)(sites[i] - 'a') : 0;

		hosts[i] =
			workshop_start(&(struct sim_start){ .seeds = { i ? hosts[0]->node : NULL },
							    .site = sites ? names[location] : NULL,
							    .location = location });
	}
	workshop_run(10 * SEC);
}

static struct workshop_member *join(size_t host, unsigned int pace)
{
	struct workshop_member *member = workshop_join(hosts[host], "jobs/+", 0, pace);

	for (u64 end_us = workshop.network.now_us + 10 * SEC; !member->live;) {
		assert_true(workshop.network.now_us < end_us);
		workshop_run(1);
	}
	return member;
}

static struct workshop_job *publish(struct sim_host *host, size_t n, size_t size, bool is_request)
{
	struct workshop_job *job = NULL;

	for (u64 end_us = workshop.network.now_us + 60 * SEC; n; n -= job != NULL) {
		assert_true(workshop.network.now_us < end_us);
		job = workshop_publish(host, TOPIC, size, is_request, NULL);
		workshop_run(!job);
	}
	return job;
}

static void assert_each_handed_once(void)
{
	for (u32 i = 0; i < workshop.n_jobs; i++)
		assert_int_equal(workshop.jobs[i].handed[0], 1);
	for (size_t i = 0; i < workshop.n_members; i++)
		assert_int_equal(workshop.members[i].lost, 0);
}

TEST(the_first_burst_is_spread_evenly_over_members_and_not_hosts)
{
	begin(NULL);
	for (size_t i = 0; i < 6; i++)
		join((size_t[]){ 0, 1, 1, 1, 2, 3 }[i], QUICK);
	publish(hosts[0], 60, 10, false);
	workshop_run(SEC);
	assert_each_handed_once();
	for (size_t i = 0; i < 6; i++)
		assert_int_equal(workshop.members[i].handed, 10);
	workshop_end();
}

TEST(a_stuck_member_holds_up_only_its_window_and_leaves_that_to_others)
{
	struct workshop_member *stuck, *quick;

	begin(NULL);
	stuck = join(1, 0);
	quick = join(2, QUICK);
	publish(hosts[0], 2000, 10, false);
	workshop_run(10 * SEC);
	assert_int_equal(stuck->n_waiting, 256);
	assert_int_equal(quick->handed, 2000 - 256);
	workshop_leave(stuck);
	workshop_run(SEC);
	assert_each_handed_once();
	workshop_end();
}

TEST(the_jobs_of_a_dead_host_go_to_another)
{
	begin(NULL);
	join(1, 0);
	join(2, QUICK);
	publish(hosts[0], 100, 10, false);
	workshop_run(SEC);
	sim_kill(hosts[1]->node);
	publish(hosts[0], 100, 10, false);
	workshop_run(5 * SEC);
	assert_each_handed_once();
	workshop_end();
}

TEST(the_jobs_of_a_dead_daemon_move_though_its_successor_gets_the_pings)
{
	struct sim_node *node;
	u64 id;

	begin(NULL);
	join(1, 0);
	publish(hosts[0], 100, 10, false);
	workshop_run(SEC);
	node = hosts[1]->node;
	id = node->contact.id;
	sim_kill(node);
	hosts[1] = workshop_start(
		&(struct sim_start){ .id = id, .seeds = { hosts[0]->node }, .address_of = node });
	join(1, QUICK);
	workshop_run(5 * SEC);
	assert_each_handed_once();
	workshop_end();
}

TEST(jobs_that_reach_a_member_after_they_were_taken_back_are_void)
{
	struct workshop_member *away;

	begin(NULL);
	away = join(1, QUICK);
	join(2, QUICK);
	publish(hosts[0], 10, 10, false);
	workshop_run(SEC);
	hosts[1]->node->side = 1;
	publish(hosts[0], 100, 10, false);
	workshop_run(8 * SEC);
	assert_each_handed_once();
	hosts[1]->node->side = 0;
	workshop_run(15 * SEC);
	assert_int_equal(away->handed, 5);

	publish(hosts[0], 10, 10, false);
	workshop_run(SEC);
	assert_int_equal(away->handed, 10);
	assert_each_handed_once();
	workshop_end();
}

static void assert_at_the_pace_of_the_link(u64 *rate_mbit, size_t members, size_t n, size_t size)
{
	struct delivery_ticket *ticket = NULL;
	u64 end_us;

	for (size_t i = 0; i < members; i++)
		join(1 + i, QUICK);
	*rate_mbit = 2;
	end_us = workshop.network.now_us + n * size * 8 / *rate_mbit * 2;
	for (size_t i = 0; i < n; i++)
		assert_non_null(workshop_publish(hosts[0], TOPIC, size, false, &ticket));
	while (!delivery_confirmed(hosts[0]->delivery, ticket, sim_host_enter(hosts[0]))) {
		assert_true(workshop.network.now_us < end_us);
		workshop_run(1);
	}
	assert_each_handed_once();
	delivery_ticket_free(ticket);
	workshop_end();
}

TEST(jobs_cross_a_slow_link_at_its_pace_and_are_waited_for)
{
	static const size_t sizes[] = { 1000, 10000, 1000000 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		begin(NULL);
		assert_at_the_pace_of_the_link(&hosts[0]->rate_mbit, 3, 3000000 / sizes[i],
					       sizes[i]);
		begin(NULL);
		assert_at_the_pace_of_the_link(&hosts[1]->receive_mbit, 1, 3000000 / sizes[i],
					       sizes[i]);
	}
}

TEST(a_member_whose_answers_wait_behind_a_slow_link_keeps_its_jobs)
{
	struct return_address to;
	struct workshop_member *slow;
	u8 *reply = xcalloc(2, MIB); /* to job 0 */

	begin(NULL);
	slow = join(1, 0);
	publish(hosts[0], 10, 10, true);
	workshop_run(SEC);
	join(2, QUICK);
	hosts[1]->rate_mbit = 2;
	to = slow->waiting[0].header.reply_to;
	assert_true(delivery_reply(hosts[1]->delivery, &to,
				   &(struct record){ .payload = reply, .payload_len = 2 * MIB },
				   NULL, sim_host_enter(hosts[1])));
	slow->pace = QUICK;
	workshop_run(20 * SEC);
	assert_int_equal(slow->handed, 10);
	assert_each_handed_once();
	free(reply);
	workshop_end();
}

TEST(a_publisher_that_stops_with_jobs_on_their_way_tells_the_group)
{
	struct workshop_member *member;

	begin(NULL);
	member = join(1, QUICK);
	hosts[0]->rate_mbit = 2;
	publish(hosts[0], 1, 2000000, false);
	assert_false(delivery_drain(hosts[0]->delivery, sim_host_enter(hosts[0])));
	workshop_run(4 * SEC);
	assert_true(delivery_job_left_us(hosts[0]->delivery) + SEC > sim_host_enter(hosts[0]));
	for (int i = 0; sim_host_enter(hosts[0]), !delivery_give_up(hosts[0]->delivery); i++) {
		assert_true(i < 100);
		workshop_run(1);
	}
	assert_true(member->lost && !member->handed);
	workshop_end();
}

TEST(a_group_that_was_cut_off_gets_what_was_published_meanwhile)
{
	begin(NULL);
	join(1, QUICK);
	hosts[1]->node->side = 1;
	for (int i = 0; i < 20; i++) {
		publish(hosts[0], 5, 10, false);
		workshop_run(SEC);
	}
	hosts[1]->node->side = 0;
	workshop_run(20 * SEC);
	assert_each_handed_once();
	workshop_end();
}

TEST(a_group_that_was_cut_off_for_longer_than_history_gets_a_gap)
{
	struct workshop_member *member;

	workshop_begin(1);
	workshop.carrier.history_bytes = 128 * KIB;
	hosts[0] = workshop_start(&(struct sim_start){ 0 });
	hosts[1] = workshop_start(&(struct sim_start){ .seeds = { hosts[0]->node } });
	member = join(1, QUICK);
	hosts[1]->node->side = 1;
	publish(hosts[0], 500, 1000, false);
	hosts[1]->node->side = 0;
	workshop_run(20 * SEC);
	assert_in_range(member->handed, 1, 499);
	assert_true(member->lost >= 500 - member->handed);
	workshop_end();
}

TEST(a_new_member_gets_nothing_that_was_published_for_nobody)
{
	struct workshop_member *member;

	begin(NULL);
	member = join(1, QUICK);
	publish(hosts[0], 1, 10, false);
	workshop_run(SEC);
	workshop_leave(member);
	workshop_run(100 * MSEC);
	publish(hosts[0], 1, 10, false);
	publish(hosts[3], 1, 10, false);
	workshop_run(100 * MSEC);
	member = join(2, QUICK);
	workshop_run(5 * SEC);
	assert_int_equal(member->handed + member->lost, 0);
	workshop_end();
}

TEST(a_daemon_that_publishes_as_it_starts_waits_for_the_members)
{
	struct delivery_ticket *ticket = NULL;
	struct sim_host *host;

	begin(NULL);
	join(1, 1);
	host = workshop_start(&(struct sim_start){ .seeds = { hosts[0]->node } });
	for (int i = 0; i < 20; i++)
		assert_non_null(workshop_publish(host, TOPIC, 10, false, &ticket));
	for (int i = 0; !delivery_confirmed(host->delivery, ticket, sim_host_enter(host)); i++) {
		assert_true(i < 1000);
		workshop_run(1);
	}
	assert_each_handed_once();
	delivery_ticket_free(ticket);
	workshop_end();
}

TEST(nearer_members_come_first)
{
	struct workshop_member *home, *near, *far;
	size_t before;

	begin("aaabbcc");
	far = join(5, QUICK);
	near = join(3, QUICK);
	home = join(1, QUICK);
	publish(hosts[0], 100, 10, false);
	workshop_run(2 * SEC);
	assert_int_equal(home->handed, 100);

	workshop_leave(home);
	for (int i = 0; i < 2; i++) {
		workshop_run(2 * SEC);
		publish(hosts[0], 10, 10, false);
	}
	workshop_run(2 * SEC);
	before = near->handed;
	publish(hosts[0], 100, 10, false);
	workshop_run(2 * SEC);
	assert_int_equal(near->handed, before + 100);

	near->pace = 0;
	before = far->handed;
	publish(hosts[0], 300, 10, false);
	workshop_run(2 * SEC);
	assert_int_equal(far->handed, before + 300 - 256);
	workshop_end();
}

TEST(a_request_fails_at_once_exactly_while_nobody_subscribes)
{
	static const char *const patterns[] = { TOPIC, "jobs/#" };
	struct workshop_member *member;
	struct workshop_job *job;

	begin(NULL);
	for (size_t i = 0; i <= ARRAY_SIZE(patterns); i++) {
		struct delivery_sub *sub =
			i < ARRAY_SIZE(patterns) ? sim_host_subscribe(hosts[1], patterns[i]) : NULL;

		member = sub ? NULL : join(1, QUICK);
		workshop_run(3 * SEC);
		job = publish(hosts[4], 1, 10, true);
		workshop_run(20 * SEC);
		assert_int_equal(job->no_responders, 0);
		assert_int_equal(job->replies, !sub);

		if (sub)
			delivery_unsubscribe(hosts[1]->delivery, sub, sim_host_enter(hosts[1]));
		else
			workshop_leave(member);
		workshop_run(SEC);
		job = publish(hosts[4], 1, 10, true);
		workshop_run(100 * MSEC);
		assert_int_equal(job->no_responders, 1);
	}
	workshop_end();
}

TEST(a_cluster_takes_as_many_groups_as_it_says_and_no_more)
{
	struct delivery *d;
	char name[16];

	begin(NULL);
	d = hosts[1]->delivery;
	for (int i = 1; i < VINE_MAX_QUEUES; i++) {
		snprintf(name, sizeof(name), "other/%d", i);
		assert_non_null(delivery_join(d, name, "q", NULL, sim_host_enter(hosts[1])));
	}
	join(2, QUICK);
	workshop_run(3 * SEC);
	assert_null(delivery_join(hosts[3]->delivery, "x", "q", NULL, sim_host_enter(hosts[3])));
	publish(workshop_start(&(struct sim_start){ .seeds = { hosts[0]->node } }), 10, 10, false);
	workshop_run(3 * SEC);
	assert_each_handed_once();
	workshop_end();
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_first_burst_is_spread_evenly_over_members_and_not_hosts),
		cmocka_unit_test(a_stuck_member_holds_up_only_its_window_and_leaves_that_to_others),
		cmocka_unit_test(the_jobs_of_a_dead_host_go_to_another),
		cmocka_unit_test(
			the_jobs_of_a_dead_daemon_move_though_its_successor_gets_the_pings),
		cmocka_unit_test(jobs_that_reach_a_member_after_they_were_taken_back_are_void),
		cmocka_unit_test(jobs_cross_a_slow_link_at_its_pace_and_are_waited_for),
		cmocka_unit_test(a_member_whose_answers_wait_behind_a_slow_link_keeps_its_jobs),
		cmocka_unit_test(a_publisher_that_stops_with_jobs_on_their_way_tells_the_group),
		cmocka_unit_test(a_group_that_was_cut_off_gets_what_was_published_meanwhile),
		cmocka_unit_test(a_group_that_was_cut_off_for_longer_than_history_gets_a_gap),
		cmocka_unit_test(a_new_member_gets_nothing_that_was_published_for_nobody),
		cmocka_unit_test(a_daemon_that_publishes_as_it_starts_waits_for_the_members),
		cmocka_unit_test(nearer_members_come_first),
		cmocka_unit_test(a_request_fails_at_once_exactly_while_nobody_subscribes),
		cmocka_unit_test(a_cluster_takes_as_many_groups_as_it_says_and_no_more),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
