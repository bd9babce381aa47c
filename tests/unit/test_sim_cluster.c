// SPDX-License-Identifier: BSD-2-Clause
/* The simulator's experiments on small clusters, which brings them under the sanitizers. */
#include "unit.h"

#include <sodium.h>

#include "sim/audit.h"
#include "sim/lone_cost.h"

#define NODES 60

static struct workload workload;
static struct cluster cluster;

static void begin(const char *overlay)
{
	struct options options = { .overlay = sim_overlay_find(overlay),
				   .table_size = 8,
				   .topics = 30,
				   .per_node = 3,
				   .seed = 1 };
	u32 members[NODES];

	for (u32 i = 0; i < NODES; i++)
		members[i] = i;
	assert_int_equal(workload_make(&workload, &options, NODES), 0);
	cluster_init(&cluster, &workload, &options);
	cluster_grow(&cluster, members, NODES);
	assert_true(cluster_converge(&cluster, 0));
}

static void end(void)
{
	cluster_free(&cluster);
	workload_free(&workload);
}

static u64 relays_under(const char *overlay)
{
	struct tally tally = { 0 };

	begin(overlay);
	tally_events(&tally, &cluster, 1000);
	assert_int_equal(tally.all.reached, tally.all.due);
	tally_free(&tally);
	end();
	return tally.relays;
}

TEST(fewer_relays_than_the_paper_and_its_baseline)
{
	u64 paper = relays_under("vitis-paper");

	assert_in_range(relays_under("vitis"), 0, paper / 2);
	assert_in_range(paper, 1, relays_under("rvr"));
}

TEST(on_trees_that_stand_still_an_event_costs_only_its_copies)
{
	begin("vitis");
	carrier_run(&cluster.carrier, 60 * SEC);
	assert_float_equal(lone_cost_measure(&cluster).datagrams_per_copy, 1.05, 0.06);
	end();
}

static json_int_t count(const json_t *report, const char *key)
{
	assert_true(json_is_integer(json_object_get(report, key)));
	return json_integer_value(json_object_get(report, key));
}

/* All datagrams are lost for a second, and one publisher dies before it can repair its event. */
TEST(the_audit_tells_repaired_events_from_orphaned_ones)
{
	json_t *report = json_object();
	struct audit audit;
	u32 victim, others;

	begin("vitis");
	audit_init(&audit, &cluster);
	carrier_run(&cluster.carrier, SEC);
	cluster.network.loss = 1;
	audit_publish(&audit, 0);
	audit_publish(&audit, 1);
	carrier_run(&cluster.carrier, SEC);
	victim = audit.topics[0].publisher;
	others = lists_count(&workload.subscribers_of, audit.topics[0].topic) - 1;
	cluster_kill(&cluster, victim);
	cluster.network.loss = 0;
	audit_finish(&audit, report, "t");
	assert_int_equal(count(report, "t_posts_orphaned"), others);
	assert_true(count(report, "t_posts_due") > 0);
	assert_int_equal(count(report, "t_posts_missed"), 0);
	assert_true(json_real_value(json_object_get(report, "t_repaired_hit_ratio")) < 1);
	json_decref(report);
	audit_free(&audit);
	end();
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(fewer_relays_than_the_paper_and_its_baseline),
		cmocka_unit_test(on_trees_that_stand_still_an_event_costs_only_its_copies),
		cmocka_unit_test(the_audit_tells_repaired_events_from_orphaned_ones),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
