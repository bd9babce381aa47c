// SPDX-License-Identifier: BSD-2-Clause
/* Wildcards and filters, from libvine through the client server. */
#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "client_rig.h"
#include "scratch.h"
#include "sketch.h"

#define HOT (&(struct record){ .attrs = (const u8 *)"t\0+35", .attrs_len = 6 })
#define COLD (&(struct record){ .attrs = (const u8 *)"t\0-35", .attrs_len = 6 })
#define FROM(topic) (&(struct source){ topic, "far", 7 })
#define EVENT(topic, seq, record) \
	(&(struct events){ *FROM(topic), seq, record, 1, clock_boot_us(), NULL })

static struct vine *subscribe(struct vine *vine, const char *pattern, const char *where)
{
	const struct vine_event *live;

	assert_int_equal(vine_subscribe(vine, pattern, where), 0);
	live = rig_expect(vine, VINE_SUBSCRIBED);
	assert_string_equal(live->topic, pattern);
	assert_string_equal(live->filter ? live->filter : "none", where ? where : "none");
	return vine;
}

static void by_both_ways(const char *topic, u64 seq, const struct record *record)
{
	rig_route(EVENT(topic, seq, record));
}

static void by_route(const char *pattern, const char *topic, u64 seq)
{
	struct sink *sink = rig_sink(pattern, NULL);

	sink->ops->deliver(sink, EVENT(topic, seq, HOT));
}

static void unsubscribe(struct vine *vine, const char *pattern, const char *where)
{
	int before = rig.unsubscribes;

	assert_int_equal(vine_unsubscribe(vine, pattern, where), 0);
	RIG_UNTIL(rig.unsubscribes > before);
}

static void expect_seq(struct vine *vine, u64 seq)
{
	assert_int_equal(rig_expect(vine, VINE_EVENT)->seq, seq);
}

static void expect_no_more(struct vine *vine)
{
	const struct vine_event *event;

	rig_turn();
	assert_int_equal(clients_stats(rig.server).queued_bytes, 0);
	assert_int_equal(vine_next(vine, &event, 0), -EAGAIN);
}

struct reader {
	struct vine *vine;
	struct sketch_filter wants[6];
};

/* Replaces one of the reader's subscriptions with a random new one that is not for a feed. */
static void change_mind(struct palette *palette, struct reader *reader, struct sketch_filter *want)
{
	struct sketch_filter fresh;
	bool taken;

	if (want->pattern.n)
		assert_int_equal(
			vine_unsubscribe(reader->vine, want->pattern.text, sketch_where(want)), 0);
	do {
		memset(&fresh, 0, sizeof(fresh));
		sketch_filter(palette, &fresh);
		taken = fresh.pattern.text[0] == '@';
		for (size_t i = 0; i < ARRAY_SIZE(reader->wants); i++)
			taken |= !strcmp(fresh.pattern.text, reader->wants[i].pattern.text) &&
				 !strcmp(fresh.text, reader->wants[i].text);
	} while (taken);
	*want = fresh;
	subscribe(reader->vine, want->pattern.text, sketch_where(want));
}

static bool reader_wants(const struct reader *reader, const struct sketch_event *event)
{
	for (size_t i = 0; i < ARRAY_SIZE(reader->wants); i++) {
		if (reader->wants[i].pattern.n && sketch_matches(&reader->wants[i], event))
			return true;
	}
	return false;
}

TEST(each_client_gets_exactly_what_matches_and_once)
{
	static struct reader readers[8];
	struct sketch_event event;
	struct palette palette;
	size_t received = 0;

	print_message("seed 1\n");
	palette_init(&palette, 1);
	for (size_t i = 0; i < ARRAY_SIZE(readers); i++)
		readers[i].vine = rig_client();
	for (u64 seq = 1; seq <= 5000; seq++) {
		struct reader *reader = &readers[rng_below(&palette.rng, ARRAY_SIZE(readers))];

		if (seq % 5 == 0)
			change_mind(
				&palette, reader,
				&reader->wants[rng_below(&palette.rng, ARRAY_SIZE(reader->wants))]);
		sketch_event(&palette, &event);
		by_both_ways(
			event.topic.text, seq,
			&(struct record){ .attrs = event.attrs, .attrs_len = event.attrs_len });
		for (reader = readers; reader < readers + ARRAY_SIZE(readers); reader++) {
			if (reader_wants(reader, &event)) {
				expect_seq(reader->vine, seq);
				received++;
			}
			expect_no_more(reader->vine);
		}
	}
	assert_in_range(received, 5000, 30000);
}

TEST(the_daemon_hears_of_each_pair_once)
{
	struct vine *a = subscribe(rig_client(), "w/#", "t>30");
	struct vine *b = subscribe(rig_client(), "w/#", "t>30");

	subscribe(subscribe(a, "w/#", NULL), "w/#", "t>31");
	assert_int_equal(rig.subscribes, 3);
	assert_int_equal(vine_unsubscribe(b, "w/#", NULL), -ENOENT);
	rig_hang_up(a);
	RIG_UNTIL(rig.unsubscribes == 2);
	assert_int_equal(vine_unsubscribe(b, "w/#", "t>30"), 0);
	RIG_UNTIL(rig.unsubscribes == 3);
	assert_int_equal(clients_stats(rig.server).subscriptions, 0);
}

TEST(an_event_comes_once_while_a_topic_takes_over_from_a_filter)
{
	struct vine *vine = subscribe(rig_client(), "w/#", "t>30");

	rig.live_at_once = false;
	assert_int_equal(vine_subscribe(vine, "w/a", NULL), 0);
	RIG_UNTIL(rig.subscribes == 2);
	by_both_ways("w/a", 1, HOT);
	clients_deliver_filtered(rig.server, EVENT("w/a", 2, HOT));
	rig_live("w/a");
	by_route("w/a", "w/a", 2);

	/* This one was published before the topic's route had formed. */
	clients_deliver_filtered(rig.server, EVENT("w/a", 3, HOT));
	expect_seq(vine, 1);
	expect_seq(vine, 2);
	rig_expect(vine, VINE_SUBSCRIBED);
	expect_seq(vine, 3);

	by_route("w/a", "w/a", 4);
	unsubscribe(vine, "w/#", "t>30");
	expect_seq(vine, 4);
	expect_no_more(vine);
}

TEST(a_client_can_change_patterns_whichever_route_is_ahead)
{
	struct vine *vine = subscribe(subscribe(rig_client(), "w/#", NULL), "w/+", NULL);

	by_route("w/#", "w/slow", 1);
	by_route("w/+", "w/fast", 1);
	by_route("w/+", "w/fast", 2);
	by_route("w/#", "w/fast", 1);
	assert_string_equal(rig_expect(vine, VINE_EVENT)->topic, "w/slow");
	expect_seq(vine, 1);
	expect_no_more(vine);

	unsubscribe(vine, "w/#", NULL);
	by_route("w/+", "w/slow", 1);
	by_route("w/+", "w/fast", 3);
	expect_seq(vine, 2);
	expect_seq(vine, 3);
	expect_no_more(vine);
}

TEST(a_change_of_patterns_is_a_gap_if_an_early_copy_could_not_be_kept)
{
	struct vine *vine = subscribe(subscribe(rig_client(), "w/#", NULL), "w/+", NULL);
	struct record large = { .payload = rig_payload, .payload_len = VINE_MAX_PAYLOAD };
	struct sink *sink = rig_sink("w/+", NULL);

	for (u64 seq = 1; seq <= 3; seq++)
		sink->ops->deliver(sink, EVENT("w/a", seq, &large));
	unsubscribe(vine, "w/#", NULL);
	assert_true(rig_expect(vine, VINE_GAP)->lost == VINE_LOST_UNKNOWN);
	expect_seq(vine, 3);
}

TEST(a_miss_is_a_gap_for_that_subscription_alone)
{
	struct vine *told = subscribe(rig_client(), "w/#", "t>30"), *other = rig_subscriber("w/#");
	const struct vine_event *gap;

	rig_gap("w/#", "t>30", &(struct source){ "w/#", "", 0 }, LOST_UNKNOWN);
	gap = rig_expect(told, VINE_GAP);
	assert_true(gap->lost == VINE_LOST_UNKNOWN && !gap->origin);
	assert_string_equal(gap->topic, "w/#");
	expect_no_more(other);

	subscribe(other, "w/+", NULL);
	rig_gap("w/#", NULL, FROM("w/#"), 5);
	assert_int_equal(rig_expect(other, VINE_GAP)->lost, 5);
	expect_no_more(told);
}

TEST(filters_on_a_feed_overlap_like_any)
{
	struct vine *hot = subscribe(rig_client(), "@far", "t>30"), *all = rig_subscriber("@far");

	subscribe(hot, "@far", "t>0");
	subscribe(all, "@far", "t>30");
	by_both_ways("@far", 1, COLD);
	by_both_ways("@far", 2, HOT);
	expect_seq(all, 1);
	expect_seq(all, 2);
	expect_seq(hot, 2);
	expect_no_more(all);
	expect_no_more(hot);
}

TEST(a_full_queue_counts_only_what_matched)
{
	struct vine *vine = subscribe(subscribe(rig_client(), "#", "t>30"), "w", "t>0");
	struct record large = { HOT->attrs, HOT->attrs_len, rig_payload, MIB, false };
	u64 received = 0;
	const struct vine_event *event;

	for (u64 seq = 1; seq < 100; seq += 2) {
		by_both_ways("w", seq, &large);
		by_both_ways("w", seq + 1, COLD);
	}
	while ((event = rig_next(vine))->kind == VINE_EVENT)
		received++;
	assert_int_equal(received + event->lost, 50);
	expect_no_more(vine);
}

TEST(filters_are_renewed_after_a_restart)
{
	struct vine *vine = subscribe(rig_client(), "w/+", "t>30");

	rig_stop();
	rig_expect(vine, VINE_DISCONNECTED);
	assert_string_equal(rig_expect(vine, VINE_GAP)->topic, "w/+");
	assert_int_equal(rig_open(&rig.server, NULL), 0);
	rig_expect(vine, VINE_RECONNECTED);
	rig_expect(vine, VINE_SUBSCRIBED);
	by_both_ways("w/a", 1, COLD);
	by_both_ways("w/a", 2, HOT);
	expect_seq(vine, 2);
}

TEST(both_ends_refuse_a_malformed_filter)
{
	struct vine *vine = rig_client();
	char said[512];
	int fd = rig_socket();
	ssize_t len;

	assert_int_equal(vine_subscribe(vine, "t", "a=1,b"), -EINVAL);
	assert_contains(vine_error(vine), "offset 5");
	assert_int_equal(vine_subscribe(vine, "t", ""), -EINVAL);

	rig_send(fd, &(struct frame){ .type = FRAME_HELLO, .version = FRAME_VERSION });
	rig_send(fd,
		 &(struct frame){
			 .type = FRAME_SUBSCRIBE, .topic = "t", .text = "a=1\0", .text_len = 4 });
	rig_send(fd, &(struct frame){
			     .type = FRAME_SUBSCRIBE, .topic = "t", .text = "a", .text_len = 1 });
	RIG_UNTIL((len = recv(fd, said, sizeof(said), MSG_PEEK)) > 0 &&
		  memmem(said, len, "one of", 6));
	assert_non_null(memmem(said, len, "zero byte", 9));
	assert_int_equal(rig.subscribes, 0);
	close(fd);
}

TEST(the_limit_counts_filters_and_the_refusal_names_one)
{
	struct vine *many = rig_client(), *late = rig_client();
	const struct vine_event *refusal;
	char where[16];

	for (int i = 0; i < VINE_MAX_SUBSCRIPTIONS; i++) {
		sprintf(where, "t=%d", i);
		subscribe(many, "w", where);
	}
	by_both_ways("w", 1, COLD);
	by_both_ways("w", 2, HOT);
	expect_seq(many, 2);
	assert_int_equal(vine_subscribe(late, "w", "t<0"), 0);
	refusal = rig_expect(late, VINE_REFUSED);
	assert_string_equal(refusal->filter, "t<0");
	assert_string_equal(refusal->message, "a node has at most 10000 subscriptions");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(each_client_gets_exactly_what_matches_and_once),
		RIG_TEST(the_daemon_hears_of_each_pair_once),
		RIG_TEST(an_event_comes_once_while_a_topic_takes_over_from_a_filter),
		RIG_TEST(a_client_can_change_patterns_whichever_route_is_ahead),
		RIG_TEST(a_change_of_patterns_is_a_gap_if_an_early_copy_could_not_be_kept),
		RIG_TEST(a_miss_is_a_gap_for_that_subscription_alone),
		RIG_TEST(filters_on_a_feed_overlap_like_any),
		RIG_TEST(a_full_queue_counts_only_what_matched),
		RIG_TEST(filters_are_renewed_after_a_restart),
		RIG_TEST(both_ends_refuse_a_malformed_filter),
		RIG_TEST(the_limit_counts_filters_and_the_refusal_names_one),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
