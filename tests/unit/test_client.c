// SPDX-License-Identifier: BSD-2-Clause
/* libvine as an application sees it, against the real server. */
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "client_rig.h"
#include "scratch.h"

static void publish(struct vine *vine, const char *topic, const char *text, unsigned int flags)
{
	assert_int_equal(vine_publish(vine, topic, text, strlen(text), flags | VINE_NONBLOCK), 0);
}

static void expect_text(struct vine *vine, const char *text)
{
	const struct vine_event *event = rig_expect(vine, VINE_EVENT);

	assert_int_equal(event->len, strlen(text));
	assert_memory_equal(event->payload, text, event->len);
}

static bool readable(int fd)
{
	return poll(&(struct pollfd){ fd, POLLIN, 0 }, 1, 0) == 1;
}

TEST(an_event_reaches_each_subscriber_once)
{
	struct vine *subs[] = { rig_subscriber("t"), rig_subscriber("t") }, *pub = rig_client();
	const struct vine_attr attrs[] = { { "country", "CH" }, { "empty", "" } };

	assert_int_equal(vine_subscribe(subs[0], "t", NULL), 0);
	assert_int_equal(vine_publish_attrs(pub, "t", attrs, 2, "a\0b", 3, VINE_UNPACED), 0);
	assert_int_equal(rig_flush(pub), 0);
	assert_true(rig.unpaced);
	publish(pub, "other", "not this", 0);
	publish(pub, "t", "", 0);
	for (size_t i = 0; i < ARRAY_SIZE(subs); i++) {
		const struct vine_event *event = rig_expect(subs[i], VINE_EVENT);

		assert_string_equal(event->topic, "t");
		assert_string_equal(event->origin, "here");
		assert_int_equal(event->epoch, 7);
		assert_int_equal(event->seq, 1);
		assert_int_equal(event->n_attrs, 2);
		assert_string_equal(event->attrs[0].value, "CH");
		assert_string_equal(event->attrs[1].name, "empty");
		assert_memory_equal(event->payload, "a\0b", 3);
		expect_text(subs[i], "");
	}
	assert_int_equal(rig.subscribes, 1);
	assert_int_equal(vine_unsubscribe(subs[0], "t", NULL), 0);
	rig_hang_up(subs[1]);
	RIG_UNTIL(rig.unsubscribes == 1);
}

TEST(subscribed_waits_for_the_daemon)
{
	struct vine *sub = rig_client();

	rig.live_at_once = false;
	assert_int_equal(vine_subscribe(sub, "t", NULL), 0);
	RIG_UNTIL(rig.subscribes);
	assert_int_equal(vine_flush(sub, 1), -EAGAIN);
	rig_live("t");
	assert_int_equal(rig_flush(sub), 0);
	rig_expect(sub, VINE_SUBSCRIBED);
}

TEST(limits_are_refused_by_name)
{
	struct vine *vine = rig_client();
	struct vine_attr attrs[VINE_MAX_ATTRS + 1] = { { "k", "" } };
	char text[VINE_MAX_ATTR_BYTES + 1] = "";

	assert_int_equal(vine_publish(vine, "t", rig_payload, VINE_MAX_PAYLOAD + 1, 0), -EMSGSIZE);
	assert_contains(vine_error(vine), "16 MiB");
	assert_int_equal(vine_publish_attrs(vine, "t", attrs, ARRAY_SIZE(attrs), "", 0, 0),
			 -EINVAL);
	assert_contains(vine_error(vine), "16 attributes");

	memset(text, 'x', VINE_MAX_TOPIC);
	publish(vine, text, "fits", 0);
	text[VINE_MAX_TOPIC] = 'x';
	assert_int_equal(vine_publish(vine, text, "", 0, 0), -EINVAL);
	assert_contains(vine_error(vine), "255 bytes");

	attrs[0].value = memset(text, 'x', VINE_MAX_ATTR_BYTES - 1);
	assert_int_equal(vine_publish_attrs(vine, "t", attrs, 1, "", 0, 0), 0);
	text[VINE_MAX_ATTR_BYTES - 1] = 'x';
	assert_int_equal(vine_publish_attrs(vine, "t", attrs, 1, "", 0, 0), -EINVAL);
	assert_contains(vine_error(vine), "512 bytes");
	assert_int_equal(rig_flush(vine), 0);
	assert_int_equal(rig.published, 2);
}

TEST(the_subscription_limit_counts_all_clients)
{
	struct vine *many = rig_client(), *late = rig_client();
	char topic[16];

	for (int i = 0; i < VINE_MAX_SUBSCRIPTIONS; i++) {
		snprintf(topic, sizeof(topic), "t/%d", i);
		assert_int_equal(vine_subscribe(many, topic, NULL), 0);
	}
	assert_int_equal(vine_subscribe(many, "more", NULL), -ENOSPC);
	assert_int_equal(rig_flush(many), 0);
	assert_int_equal(vine_subscribe(late, "more", NULL), 0);
	assert_int_equal(rig_flush(late), -ENOSPC);
	assert_contains(rig_expect(late, VINE_REFUSED)->message, "10000 subscriptions");
	assert_int_equal(vine_subscribe(late, "t/1", NULL), 0);
	rig_expect(late, VINE_SUBSCRIBED);
}

TEST(a_refused_publisher_is_slowed_alone_and_loses_nothing)
{
	struct vine *sub = rig_subscriber("t"), *pub = rig_client(), *other = rig_client();
	u64 n = 0;

	rig.accept_up_to = 10;
	while (!vine_publish(pub, "t", &n, sizeof(n), VINE_MORE | VINE_NONBLOCK)) {
		assert_true(++n < 1000000);
		if (n % 1000 == 0)
			rig_turn();
	}
	publish(other, "free", "passes", 0);
	assert_int_equal(rig_flush(other), 0);
	assert_int_equal(vine_flush(pub, 0), -EAGAIN);
	assert_int_equal(vine_acknowledged(pub), 10);

	rig.accept_up_to = UINT64_MAX;
	clients_progress(rig.server);
	assert_int_equal(rig_flush(pub), 0);
	for (u64 i = 0; i < n; i++)
		assert_memory_equal(rig_expect(sub, VINE_EVENT)->payload, &i, sizeof(i));
}

TEST(what_a_client_wrote_before_closing_is_published)
{
	struct vine *pub = rig_client();

	rig.accept_up_to = 1;
	for (int i = 0; i < 100; i++)
		assert_int_equal(vine_publish(pub, "t", rig_payload, 1000, VINE_MORE), 0);
	assert_int_equal(vine_flush(pub, 0), -EAGAIN);
	rig_hang_up(pub);
	RIG_UNTIL(rig.published == 1);
	rig.accept_up_to = UINT64_MAX;
	clients_progress(rig.server);
	RIG_UNTIL(!clients_stats(rig.server).clients);
	assert_int_equal(rig.published, 100);
}

TEST(confirmation_waits_for_every_topic)
{
	struct vine *pub = rig_client();

	for (int i = 0; i < 200; i++)
		publish(pub, i % 2 ? "a" : "b", "x", VINE_CONFIRM | VINE_MORE);
	rig.confirmed_up_to = 199;
	RIG_UNTIL(vine_flush(pub, 0) != -EAGAIN || vine_acknowledged(pub) == 200);
	assert_int_equal(vine_flush(pub, 0), -EAGAIN);
	rig.confirmed_up_to = 200;
	clients_progress(rig.server);
	assert_int_equal(rig_flush(pub), 0);
}

TEST(an_event_stays_valid_while_the_handle_reads_on)
{
	struct vine *vine = rig_subscriber("t");
	const struct vine_event *event;
	char *json;

	publish(vine, "t", "kept", 0);
	event = rig_expect(vine, VINE_EVENT);
	assert_int_equal(vine_publish(vine, "t", rig_payload, VINE_MAX_PAYLOAD, VINE_NONBLOCK), 0);
	assert_int_equal(rig_flush(vine), 0);
	/* A query reads what has come without asking for the next event. */
	RIG_UNTIL(vine_query(vine, "routes", NULL, &json, 0) != -EAGAIN ||
		  !clients_stats(rig.server).queued_bytes);
	assert_null(json);
	assert_memory_equal(event->payload, "kept", 4);
	assert_int_equal(rig_expect(vine, VINE_EVENT)->len, VINE_MAX_PAYLOAD);
}

TEST(one_descriptor_serves_across_a_restart)
{
	struct vine *sub = rig_subscriber("t");
	const struct vine_event *event;
	int fd = vine_fd(sub);

	assert_false(readable(fd));
	rig_deliver("t", "far", 1, 2, 0);
	RIG_UNTIL(readable(fd));
	expect_text(sub, "");
	assert_true(readable(fd));
	expect_text(sub, "");
	assert_false(readable(fd));

	rig_stop();
	assert_true(readable(fd));
	rig_expect(sub, VINE_DISCONNECTED);
	event = rig_expect(sub, VINE_GAP);
	assert_true(event->lost == VINE_LOST_UNKNOWN && !event->origin);
	assert_int_equal(vine_next(sub, &event, 0), -EAGAIN);
	assert_int_equal(rig_open(&rig.server, NULL), 0);
	RIG_UNTIL(readable(fd) && !vine_next(sub, &event, 0));
	assert_int_equal(event->kind, VINE_RECONNECTED);
	rig_expect(sub, VINE_SUBSCRIBED);
	assert_int_equal(vine_fd(sub), fd);
}

TEST(events_that_never_left_go_to_the_next_daemon)
{
	struct vine *pub = rig_client();

	/* Enough for their acknowledgements to fill the socket, if nothing read them. */
	for (u64 n = 1; n <= 2000; n++) {
		publish(pub, "t", "before", 0);
		RIG_UNTIL(rig.published == n);
	}
	rig_stop();
	publish(pub, "t", "after", 0);
	assert_int_equal(rig_open(&rig.server, NULL), 0);
	assert_int_equal(rig_flush(pub), 0);
	assert_int_equal(rig.published, 2001);
	assert_int_equal(vine_acknowledged(pub), 2001);
}

TEST(events_in_doubt_are_reported_once_and_never_resent)
{
	struct vine *pub = rig_client();

	rig.accept_up_to = 1;
	for (int i = 0; i < 3; i++)
		publish(pub, "t", "sent", 0);
	publish(pub, "t", "held back", VINE_MORE);
	RIG_UNTIL(rig.published == 1);
	rig_stop();
	assert_int_equal(rig_flush(pub), -ECONNRESET);
	assert_contains(vine_error(pub), "acknowledging 2 events");

	rig.accept_up_to = UINT64_MAX;
	assert_int_equal(rig_open(&rig.server, NULL), 0);
	publish(pub, "t", "new", 0);
	assert_int_equal(rig_flush(pub), 0);
	assert_int_equal(rig.published, 2);
}

TEST(a_missing_daemon_is_named)
{
	struct vine *vine = vine_new();

	rig_stop();
	assert_int_equal(vine_publish(vine, "t", "", 0, 0), -ENOTCONN);
	assert_int_equal(vine_connect(vine, rig.dir, VINE_FOREVER), -ENOENT);
	assert_contains(vine_error(vine), rig.dir);
	vine_close(vine);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(an_event_reaches_each_subscriber_once),
		RIG_TEST(subscribed_waits_for_the_daemon),
		RIG_TEST(limits_are_refused_by_name),
		RIG_TEST(the_subscription_limit_counts_all_clients),
		RIG_TEST(a_refused_publisher_is_slowed_alone_and_loses_nothing),
		RIG_TEST(what_a_client_wrote_before_closing_is_published),
		RIG_TEST(confirmation_waits_for_every_topic),
		RIG_TEST(an_event_stays_valid_while_the_handle_reads_on),
		RIG_TEST(one_descriptor_serves_across_a_restart),
		RIG_TEST(events_that_never_left_go_to_the_next_daemon),
		RIG_TEST(events_in_doubt_are_reported_once_and_never_resent),
		RIG_TEST(a_missing_daemon_is_named),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
