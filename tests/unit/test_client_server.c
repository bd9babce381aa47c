// SPDX-License-Identifier: BSD-2-Clause
/* The server's bounds: slow subscribers, large events, too many clients and malformed requests. */
#include <errno.h>
#include <grp.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/rng.h"
#include "client_rig.h"
#include "scratch.h"

#define ALL_QUEUES_BYTES (96 * MIB)

static const struct frame hello = { .type = FRAME_HELLO, .version = FRAME_VERSION };

/* What a subscriber has had of the origins "0" and "1". */
struct tally {
	u64 accounted[2];
	u64 lost;
};

/* Each event must have the number that the events and gaps before it add up to. */
static void count(struct tally *tally, const struct vine_event *event)
{
	u64 *accounted = &tally->accounted[event->origin[0] - '0'];

	if (event->kind == VINE_EVENT) {
		assert_int_equal(event->seq, ++*accounted);
		return;
	}
	assert_int_equal(event->kind, VINE_GAP);
	*accounted += event->lost;
	tally->lost += event->lost;
}

static void count_up_to(struct tally *tally, struct vine *vine, u64 sent_0, u64 sent_1)
{
	while (tally->accounted[0] < sent_0 || tally->accounted[1] < sent_1)
		count(tally, rig_next(vine));
	assert_int_equal(tally->accounted[0], sent_0);
	assert_int_equal(tally->accounted[1], sent_1);
}

TEST(a_stopped_subscriber_gets_exact_gaps_and_others_lose_nothing)
{
	struct vine *stopped = rig_subscriber("t"), *brisk = rig_subscriber("t");
	struct tally of_stopped = { 0 }, of_brisk = { 0 };
	u64 sent = 0;

	for (; sent < 25000; sent += 100) {
		rig_deliver("t", "0", sent + 1, 100, 1000);
		rig_deliver("t", "1", sent + 1, 100, 1000);
		count_up_to(&of_brisk, brisk, sent + 100, sent + 100);
	}
	assert_in_range(clients_stats(rig.server).queued_bytes, 32 * MIB, 34 * MIB);
	count_up_to(&of_stopped, stopped, sent, sent);
	assert_int_equal(of_brisk.lost, 0);
	assert_in_range(of_stopped.lost, 1, 20000);
	assert_int_equal(of_stopped.lost, clients_stats(rig.server).overflowed);
	assert_int_equal(clients_stats(rig.server).queued_bytes, 0);
}

TEST(stopped_subscribers_cannot_pin_large_events)
{
	struct vine *stopped[8], *brisk = rig_subscriber("brisk");
	u64 lost = 0;

	for (size_t i = 0; i < ARRAY_SIZE(stopped); i++) {
		const char topic[] = { (char)('a' + i), 0 };

		stopped[i] = rig_subscriber(topic);
		rig_deliver(topic, "0", 1, 1, VINE_MAX_PAYLOAD);
		rig_turn();
		assert_true(clients_stats(rig.server).queued_bytes <= ALL_QUEUES_BYTES);
	}
	rig_deliver("brisk", "0", 1, 1, VINE_MAX_PAYLOAD);
	assert_int_equal(rig_expect(brisk, VINE_EVENT)->len, VINE_MAX_PAYLOAD);
	for (size_t i = 0; i < ARRAY_SIZE(stopped); i++) {
		struct tally tally = { 0 };

		count_up_to(&tally, stopped[i], 1, 0);
		lost += tally.lost;
	}
	assert_int_equal(lost, 4);
}

/* The socket takes each payload in pieces, whose ends differ with the payload's size. */
TEST(a_shared_payload_outlives_its_delivery_and_arrives_whole)
{
	struct vine *subs[] = { rig_subscriber("t"), rig_subscriber("+") };
	struct rng rng = { 3 };

	for (size_t i = 0; i < MIB; i++)
		rig_payload[i] = (u8)rng_next(&rng);
	for (u64 seq = 1; seq < 200; seq += 2) {
		size_t size = FRAME_BATCH + rng_below(&rng, MIB - FRAME_BATCH);

		rig_deliver("t", "0", seq, 2, size);
		for (size_t i = 0; i < 2 * ARRAY_SIZE(subs); i++) {
			const struct vine_event *event = rig_expect(subs[i / 2], VINE_EVENT);

			assert_int_equal(event->len, size);
			assert_int_equal(memcmp(event->payload, rig_payload, size), 0);
		}
	}
	assert_int_equal(clients_stats(rig.server).queued_bytes, 0);
}

TEST(received_plus_lost_is_sent_under_random_pressure)
{
	static const size_t sizes[] = { 0, 100, 65000, 65200, 70000, 3 * MIB };
	enum {
		N = 5
	};
	struct rng rng = { 20 };
	struct tally tallies[N] = { 0 };
	struct vine *subs[N];
	u64 sent[N][2] = { 0 };

	print_message("seed %llu\n", (unsigned long long)rng.state);
	for (int i = 0; i < N; i++)
		subs[i] = rig_subscriber((char[]){ (char)('a' + i), 0 });
	for (int step = 0; step < 1000; step++) {
		u64 i = rng_below(&rng, N), from = rng_below(&rng, 2), n = 1 + rng_below(&rng, 3);
		const char topic[] = { (char)('a' + i), 0 }, origin[] = { (char)('0' + from), 0 };
		const struct vine_event *event;

		if (rng_below(&rng, 10))
			rig_deliver(topic, origin, sent[i][from] + 1, n,
				    sizes[rng_below(&rng, ARRAY_SIZE(sizes))]);
		else
			rig_gap(topic, NULL, &(struct source){ topic, origin, 7 }, n);
		sent[i][from] += n;
		assert_true(clients_stats(rig.server).queued_bytes <= ALL_QUEUES_BYTES);
		for (u64 reads = rng_below(&rng, 2 * i + 1); reads--; rig_turn()) {
			if (!vine_next(subs[i], &event, 0))
				count(&tallies[i], event);
		}
	}
	for (int i = 0; i < N; i++)
		count_up_to(&tallies[i], subs[i], sent[i][0], sent[i][1]);
	assert_true(clients_stats(rig.server).overflowed > 0);
	assert_int_equal(clients_stats(rig.server).queued_bytes, 0);
}

/* The queue is shed while a chunk is half sent, at a different byte for each size. */
TEST(a_stopped_wildcard_gets_one_exact_gap_for_any_number_of_topics)
{
	for (size_t size = 0; size < 8; size++) {
		struct vine *stopped = rig_subscriber("dev/#"), *hogs[4];
		u64 sent = 50000, received = 0, lost = 0, gaps = 0;
		char topic[32];

		for (u64 i = 0; i < sent; i++) {
			sprintf(topic, "dev/%ju", (uintmax_t)i);
			rig_deliver(topic, "0", 1, 1, 500 + size);
		}
		rig_turn();
		for (size_t i = 0; i < ARRAY_SIZE(hogs); i++) {
			sprintf(topic, "hog%zu", i);
			hogs[i] = rig_subscriber(topic);
			rig_deliver(topic, "0", 1, 10, 2 * MIB);
		}
		while (received + lost < sent) {
			const struct vine_event *event = rig_next(stopped);

			sprintf(topic, "dev/%ju", (uintmax_t)(received + lost));
			assert_string_equal(event->topic, event->lost ? "dev/#" : topic);
			received += !event->lost;
			lost += event->lost;
			gaps += !!event->lost;
		}
		assert_int_equal(received + lost, sent);
		assert_int_equal(gaps, 1);
		assert_int_equal(clients_stats(rig.server).gaps, size + 1);
		rig_hang_up(stopped);
		for (size_t i = 0; i < ARRAY_SIZE(hogs); i++)
			rig_hang_up(hogs[i]);
		RIG_UNTIL(!clients_stats(rig.server).clients);
		rig.n_vines = 0;
	}
}

static bool is_backlogged(const char *topic)
{
	struct sink *sink = rig_sink(topic, NULL);

	return sink->ops->backlogged(sink);
}

TEST(a_backlog_lapses_when_the_subscriber_stops_reading)
{
	rig_subscriber("t");
	rig_subscriber("other");
	rig_deliver("t", "0", 1, 7, MIB);
	assert_false(is_backlogged("t"));
	rig_deliver("t", "0", 8, 2, MIB);
	assert_true(is_backlogged("t"));
	assert_false(is_backlogged("other"));
	RIG_UNTIL(!is_backlogged("t"));
	assert_true(clients_stats(rig.server).queued_bytes > 8 * MIB);
}

/* Returns how many events the client can read while the server stands still. */
static u64 read_socket(struct vine *vine)
{
	const struct vine_event *event;
	u64 n = 0;

	while (!vine_next(vine, &event, 0))
		n++;
	return n;
}

TEST(a_backlog_stands_while_the_daemon_is_late_to_write)
{
	struct vine *vine = rig_subscriber("t");

	rig_deliver("t", "0", 1, 12 * KIB, KIB);
	RIG_UNTIL(!is_backlogged("t"));
	assert_true(read_socket(vine) > 0);
	usleep(BACKLOG_AGE_US + 10 * MSEC);
	assert_true(is_backlogged("t"));
}

TEST(a_client_that_reads_a_backlog_gets_more_in_each_turn)
{
	struct vine *vine = rig_subscriber("t");
	u64 first;

	rig_deliver("t", "0", 1, 12 * KIB, KIB);
	rig_turn();
	first = read_socket(vine);
	rig_turn();
	assert_true(first > 0 && 2 * read_socket(vine) > 3 * first);
}

/* Reads to the end of the stream, which must hold the words. */
static void expect_goodbye(int fd, const char *words)
{
	char said[1024];
	size_t len = 0;
	ssize_t got;

	do {
		RIG_UNTIL((got = recv(fd, said + len, sizeof(said) - len, 0)) >= 0 ||
			  errno != EAGAIN);
		len += (size_t)MAX(got, 0);
	} while (got > 0);
	assert_non_null(memmem(said, len, words, strlen(words)));
	close(fd);
}

/* Returns how much of the start of a largest frame the server lets in. */
static size_t send_part_of_a_large_frame(int fd)
{
	u8 header[FRAME_HEADER] = { [FRAME_HEADER - 1] = FRAME_PUBLISH };
	size_t total = 0;
	ssize_t sent;

	put_u32(&ENCODER(header, sizeof(header)), VINE_MAX_PAYLOAD);
	rig_send(fd, &hello);
	assert_int_equal(send(fd, header, sizeof(header), 0), sizeof(header));
	while (total < 2 * MIB && (sent = send(fd, rig_payload, MIB, 0)) > 0) {
		total += (size_t)sent;
		for (int i = 0; i < 4; i++)
			rig_turn();
	}
	return total;
}

TEST(unfinished_large_frames_take_turns)
{
	struct vine *small = rig_client(), *large = rig_client();
	int fds[] = { rig_socket(), rig_socket(), rig_socket() };

	assert_true(send_part_of_a_large_frame(fds[0]) >= 2 * MIB);
	assert_true(send_part_of_a_large_frame(fds[1]) >= 2 * MIB);
	assert_true(send_part_of_a_large_frame(fds[2]) < MIB);
	assert_int_equal(vine_publish(large, "t", rig_payload, VINE_MAX_PAYLOAD, VINE_NONBLOCK), 0);
	assert_int_equal(vine_publish(small, "t", "x", 1, 0), 0);
	assert_int_equal(rig_flush(small), 0);
	assert_int_equal(rig_flush(large), 0);
	expect_goodbye(fds[0], "in the middle of a large event");
	close(fds[1]);
	close(fds[2]);
}

static void expect_publish_refused(struct frame head, struct record record, const char *words)
{
	u8 bytes[1024];
	struct encoder e = ENCODER(bytes, sizeof(bytes));
	int fd = rig_socket();

	head.type = FRAME_PUBLISH;
	frame_begin(&e, &head);
	put_record(&e, &(struct record){ 0 });
	put_record(&e, &record);
	frame_end(&e, 2);
	rig_send(fd, &hello);
	assert_int_equal(send(fd, bytes, e.len, 0), e.len);
	expect_goodbye(fd, words);
}

TEST(the_server_checks_what_libvine_would_have)
{
	int fd = rig_socket();

	rig_send(fd, &(struct frame){ .type = FRAME_HELLO, .version = FRAME_VERSION + 1 });
	expect_goodbye(fd, "upgrade");
	fd = rig_socket();
	assert_int_equal(send(fd, "GET / HTTP/1.0\r\n\r\n", 18, 0), 18);
	expect_goodbye(fd, "protocol");
	fd = rig_socket();
	rig_send(fd, &(struct frame){ .type = FRAME_SUBSCRIBE, .topic = "before/hello" });
	expect_goodbye(fd, "protocol");
	fd = rig_socket();
	rig_send(fd, &hello);
	rig_send(fd, &(struct frame){ .type = FRAME_SUBSCRIBE, .topic = "a#" });
	shutdown(fd, SHUT_WR);
	expect_goodbye(fd, "wildcards");

	expect_publish_refused((struct frame){ .topic = "a/+" }, (struct record){ 0 }, "wildcards");
	expect_publish_refused((struct frame){ .topic = "t" },
			       (struct record){ .attrs = (const u8 *)"k", .attrs_len = 2 },
			       "no value");
	assert_int_equal(rig.published, 0);
	assert_int_equal(rig.subscribes, 0);
}

TEST(one_client_too_many_is_told_the_limit)
{
	struct vine *vine = vine_new();
	int err;

	/* Each of these clients hangs up, but still counts while its publish is refused. */
	rig.accept_up_to = 0;
	for (int i = 0; i < VINE_MAX_CLIENTS; i++) {
		struct vine *blocked = vine_new();

		RIG_UNTIL(!vine_connect(blocked, rig.dir, 0));
		assert_int_equal(vine_publish(blocked, "t", "", 0, 0), 0);
		vine_close(blocked);
	}
	RIG_UNTIL((err = vine_connect(vine, rig.dir, 0)) != -EAGAIN);
	assert_int_equal(err, -EUSERS);
	assert_contains(vine_error(vine), "1024 local clients");
	vine_close(vine);
}

TEST(a_frame_of_no_events_shows_nothing)
{
	int fd, listener = socket(AF_UNIX, SOCK_STREAM, 0);
	struct vine *vine = vine_new();
	struct sockaddr_un addr;

	rig_stop();
	frame_socket_address(&addr, rig.dir);
	assert_int_equal(bind(listener, (struct sockaddr *)&addr, sizeof(addr)), 0);
	assert_int_equal(listen(listener, 1), 0);
	assert_int_equal(vine_connect(vine, rig.dir, 0), -EAGAIN);
	fd = accept(listener, NULL, NULL);
	rig_send(fd, &(struct frame){ .type = FRAME_WELCOME, .version = FRAME_VERSION });
	rig_send(fd, &(struct frame){ .type = FRAME_EVENTS, .topic = "t", .origin = "o" });
	rig_send(fd, &(struct frame){ .type = FRAME_GAP, .topic = "t", .lost = 1 });
	assert_int_equal(vine_connect(vine, rig.dir, 0), 0);
	rig_expect(vine, VINE_GAP);
	vine_close(vine);
	close(fd);
	close(listener);
	unlink(addr.sun_path);
}

TEST(the_socket_is_private_and_has_one_owner)
{
	const struct group *group;
	int stale = socket(AF_UNIX, SOCK_STREAM, 0);
	struct sockaddr_un addr;
	struct clients *second;
	struct stat st;
	char name[64];

	frame_socket_address(&addr, rig.dir);
	assert_int_equal(rig_open(&second, NULL), -EADDRINUSE);
	assert_int_equal(stat(addr.sun_path, &st), 0);
	assert_int_equal(st.st_mode & 0777, 0600);

	rig_stop();
	assert_int_equal(bind(stale, (struct sockaddr *)&addr, sizeof(addr)), 0);
	close(stale);
	assert_int_equal(rig_open(&rig.server, "no such group"), -ENOENT);
	group = getgrgid(getegid());
	assert_non_null(group);
	snprintf(name, sizeof(name), "%s", group->gr_name);
	assert_int_equal(rig_open(&rig.server, name), 0);
	assert_int_equal(stat(addr.sun_path, &st), 0);
	assert_int_equal(st.st_mode & 0777, 0660);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RIG_TEST(a_stopped_subscriber_gets_exact_gaps_and_others_lose_nothing),
		RIG_TEST(stopped_subscribers_cannot_pin_large_events),
		RIG_TEST(a_shared_payload_outlives_its_delivery_and_arrives_whole),
		RIG_TEST(received_plus_lost_is_sent_under_random_pressure),
		RIG_TEST(a_stopped_wildcard_gets_one_exact_gap_for_any_number_of_topics),
		RIG_TEST(a_backlog_lapses_when_the_subscriber_stops_reading),
		RIG_TEST(a_backlog_stands_while_the_daemon_is_late_to_write),
		RIG_TEST(a_client_that_reads_a_backlog_gets_more_in_each_turn),
		RIG_TEST(unfinished_large_frames_take_turns),
		RIG_TEST(the_server_checks_what_libvine_would_have),
		RIG_TEST(one_client_too_many_is_told_the_limit),
		RIG_TEST(a_frame_of_no_events_shows_nothing),
		RIG_TEST(the_socket_is_private_and_has_one_owner),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
