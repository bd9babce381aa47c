// SPDX-License-Identifier: BSD-2-Clause
/* Following and unfollowing, and the trees that come of it. */
#include "society.h"

#include "overlay/peers/node.h"

#define ALICE 0xa11ce00000000000

static u64 feed_messages;

static void count_feed_messages(struct sim_node *from __attribute__((unused)),
				struct sim_node *to __attribute__((unused)), const u8 *msg,
				size_t len __attribute__((unused)))
{
	feed_messages += msg[0] >= MSG_GUEST_BEAT && msg[0] <= MSG_POSITION;
}

static bool has_feed_links(void)
{
	const struct sim_node *node;

	nodes_for_each(node) {
		if (linked_as(node, "bond", 0) || linked_as(node, "place", 0))
			return true;
	}
	return false;
}

static bool has_routes(void)
{
	const struct sim_node *node;

	nodes_for_each(node) {
		if (node->routes.routes.count)
			return true;
	}
	return false;
}

static void topics_alone_cost_nothing(void **state __attribute__((unused)))
{
	feed_messages = 0;
	net.on_send = count_feed_messages;
	start_cluster(40, 8);
	start_leaf(net.nodes[0], NULL);
	add_topics(10, 5);
	settle();
	assert_int_equal(feed_messages, 0);
	assert_false(has_feed_links());

	follow(net.nodes[1], net.nodes[2]);
	AWAIT(reaches_followers(net.nodes[2]), 2 * SEC);
	assert_true(feed_messages > 0 && all_deliver());
}

static void the_last_unfollow_leaves_nothing_behind(void **state __attribute__((unused)))
{
	struct sim_node *node, *other;

	start_cluster(40, 8);
	follow_in_groups(10);
	network_run(&net, 10 * SEC);
	assert_true(has_feed_links());
	nodes_for_each(node) {
		nodes_for_each(other)
			unfollow(node, other);
	}
	AWAIT(!has_feed_links() && !has_routes(), 10 * SEC);
	network_run(&net, 2 * SEC);
	feed_messages = 0;
	net.on_send = count_feed_messages;
	HOLD(!feed_messages, 10 * SEC);
}

static void a_live_follower_is_reached(void **state __attribute__((unused)))
{
	start_cluster(80, 4);
	for (int i = 0; i < 200; i++) {
		struct sim_node *owner = net.nodes[i % 5], *follower = any_node();

		follow(follower, owner);
		AWAIT(overlay_is_live(follower->overlay, owner->contact.id), 2 * SEC);
		assert_true(reaches_followers(owner));
	}
}

static void following_is_one_way(void **state __attribute__((unused)))
{
	start_cluster(10, 4);
	follow(net.nodes[3], net.nodes[7]);
	AWAIT(reaches_followers(net.nodes[7]), 2 * SEC);
	assert_int_equal(flood_tree(net.nodes[3], net.nodes[3]->contact.id).copies, 0);
	assert_int_equal(flood_tree(net.nodes[3], net.nodes[7]->contact.id).copies, 0);

	sim_set_feed_interest(net.nodes[4], net.nodes[7]->contact.id, INTEREST_PUBLISH);
	HOLD(!overlay_is_live(net.nodes[4]->overlay, net.nodes[7]->contact.id), 3 * SEC);
}

static struct sim_node *start_alice(bool leaf)
{
	struct sim_node *alice = network_start(
		&net, &(struct sim_start){ .id = ALICE, .leaf = leaf, .seeds = { net.nodes[0] } });

	sim_set_feed_interest(alice, ALICE, INTEREST_PUBLISH);
	AWAIT(overlay_is_live(alice->overlay, ALICE), 4 * SEC);
	return alice;
}

static void follow_the_absent(bool leaf)
{
	struct sim_node *alice;

	start_cluster(60, 4);
	start_leaf(net.nodes[5], NULL);
	for (u32 i = 0; i < net.n_nodes; i += 3) {
		sim_set_feed_interest(net.nodes[i], ALICE, INTEREST_SUBSCRIBE);
		AWAIT(overlay_is_live(net.nodes[i]->overlay, ALICE), SEC);
	}
	alice = start_alice(leaf);
	HOLD(reaches_followers(alice), 10 * SEC);

	sim_leave(alice);
	network_run(&net, 3 * SEC);
	alice = start_alice(leaf);
	HOLD(reaches_followers(alice), 10 * SEC);

	sim_crash(alice);
	alice = start_alice(leaf);
	AWAIT(reaches_followers(alice), 4 * SEC);
	network_run(&net, 10 * SEC);
	assert_true(reaches_followers(alice));
	assert_int_equal(social(alice).followers, leaf ? 0 : 21);
}

static void a_node_is_followed_before_it_is_up(void **state __attribute__((unused)))
{
	follow_the_absent(false);
}

static void a_leaf_is_followed_before_it_is_up(void **state __attribute__((unused)))
{
	follow_the_absent(true);
}

static void trees_improve_without_a_break(void **state __attribute__((unused)))
{
	const struct sim_node *node;
	struct flood posts;
	u64 made;

	start_cluster(120, 4);
	follow_in_groups(30);
	AWAIT(all_feeds_deliver(), 6 * SEC);
	for (int round = 0; round < 60; round++) {
		network_run(&net, 250 * MSEC);
		assert_true(all_feeds_deliver());
	}
	posts = post_everywhere();
	print_message("%u posts: %u relays, %llu hops\n", posts.subscribers, posts.relays,
		      (unsigned long long)posts.hops);
	assert_true(posts.hops < 2 * posts.subscribers);
	assert_true(posts.relays * (net.config.rules.select ? 5 : 20) < posts.subscribers);

	made = total_links_made();
	network_run(&net, 5 * SEC);
	assert_true(total_links_made() - made < net.n_nodes / 2);
	nodes_for_each(node) {
		assert_in_range(social(node).k, 5, 9);
		assert_true(social(node).outgoing <= social(node).k);
	}
}

/* The owner's neighbours are all full, so most followers depend on the owner's advice. */
static void a_popular_feed_has_a_bounded_degree_and_few_relays(void **state __attribute__((unused)))
{
	struct sim_node *star, *node;
	struct flood post;

	net.config.rules.social_links = 4;
	start_cluster(300, 4);
	star = net.nodes[150];
	nodes_for_each(node)
		if (node != star && node->index % 3)
			follow(node, star);
	AWAIT(reaches_followers(star), 2 * SEC);
	network_run(&net, 10 * SEC);
	assert_true(reaches_followers(star));
	nodes_for_each(node) {
		assert_true(social(node).outgoing <= 4 && social(node).incoming <= 4);
		assert_true(overlay_links(node->overlay, NULL, 0) <= 3 * 4 + 2 * 4);
	}
	post = flood_tree(star, star->contact.id);
	assert_true(post.relays <= 5);
	assert_true(post.hops <= 3 * post.subscribers);
}

static void trees_form_when_messages_are_lost(void **state __attribute__((unused)))
{
	start_cluster(60, 4);
	net.loss = 0.2;
	net.duplication = 0.05;
	follow_in_groups(20);
	AWAIT(all_feeds_deliver(), 20 * SEC);
}

static void feeds_heal_after_a_partition(void **state __attribute__((unused)))
{
	struct sim_node *node;

	start_cluster(60, 6);
	follow_in_groups(15);
	network_run(&net, 8 * SEC);
	nodes_for_each(node)
		node->side = node->index % 2;
	network_run(&net, 10 * SEC);
	nodes_for_each(node)
		node->side = 0;
	AWAIT(all_feeds_deliver(), 20 * SEC);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		CLUSTER_TEST(topics_alone_cost_nothing),
		SOCIETY_TESTS(the_last_unfollow_leaves_nothing_behind),
		SOCIETY_TESTS(a_live_follower_is_reached),
		CLUSTER_TEST(following_is_one_way),
		SOCIETY_TESTS(a_node_is_followed_before_it_is_up),
		CLUSTER_TEST(a_leaf_is_followed_before_it_is_up),
		SOCIETY_TESTS(trees_improve_without_a_break),
		CLUSTER_TEST(a_popular_feed_has_a_bounded_degree_and_few_relays),
		SOCIETY_TESTS(trees_form_when_messages_are_lost),
		CLUSTER_TEST(feeds_heal_after_a_partition),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
