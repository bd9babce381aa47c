// SPDX-License-Identifier: BSD-2-Clause
/* Handshakes, replays, and changes of keys and channels. */
#include <sodium.h>

#include "session/token.h"
#include "session_rig.h"

static struct side outsider;

TEST(messages_wait_for_the_handshake_and_share_datagrams)
{
	for (int i = 0; i < 10; i++)
		send_message(&a, &b, 100);
	send_message(&a, &b, MESSAGE_MAX_BYTES);
	run_both(0);
	assert_int_equal(b.messages, 11);
	assert_int_equal(b.last_from.id, node_id("a"));
	assert_true(addr_equal(&b.last_from.addr, &a.contact.addr));

	/* The hello, the proof, and two datagrams of messages. */
	assert_int_equal(b.n_seen, 4);
	assert_int_equal(b.seen[3].len, VINE_MAX_DATAGRAM);
	assert_null(memmem(b.seen[2].buf, b.seen[2].len, "secret", 6));
}

TEST(each_step_of_the_handshake_may_be_lost)
{
	a.to_lose = 1;
	b.to_lose = 1;
	sessions_greet(a.sessions, &b.contact.addr, 7, rig_now_us);
	while (b.n_seen < 2)
		run_both(0);
	assert_int_equal(a.greeted_epoch, 0);
	while (!a.greeted_epoch) {
		rig_now_us += STEP_US;
		flush_side(&a);
		poll_side(&b);
		flush_side(&b);
		poll_side(&a);
	}
	b.to_lose = 1;
	run_both(0);
	assert_null(sessions_peer(b.sessions, 1));
	run_both(SEC);
	assert_non_null(sessions_peer(b.sessions, 1));
}

TEST(replays_and_alterations_are_refused)
{
	const u64 *refusals = sessions_refusals(b.sessions);
	struct seen control;

	send_message(&a, &b, 20);
	run_both(0);
	control = b.seen[b.n_seen - 1];
	sessions_receive(b.sessions, &control.path, control.buf, control.len, rig_now_us);
	assert_int_equal(refusals[REFUSED_DUPLICATE], 1);
	for (size_t i = 0; i < control.len; i++) {
		sessions_receive(b.sessions, &control.path, control.buf, i, rig_now_us);
		control.buf[i] ^= 1;
		sessions_receive(b.sessions, &control.path, control.buf, control.len, rig_now_us);
		control.buf[i] ^= 1;
	}
	assert_int_equal(refusals[REFUSED_MALFORMED] + refusals[REFUSED_BAD_TAG] +
				 refusals[REFUSED_UNKNOWN_LINK],
			 2 * control.len);
	assert_int_equal(b.messages, 1);
}

TEST(a_replayed_hello_gets_one_answer_of_its_size_and_no_more)
{
	struct seen hello;

	send_message(&a, &b, 20);
	run_both(2 * IDLE_US);
	assert_null(sessions_peer(b.sessions, 1));
	hello = b.seen[0];
	a.n_seen = 0;
	sessions_receive(b.sessions, &hello.path, hello.buf, hello.len, rig_now_us);
	run_both(IDLE_US / 2);
	assert_int_equal(a.n_seen, 1);
	assert_int_equal(a.seen[0].len, hello.len);
	assert_null(sessions_peer(b.sessions, 1));
}

/* Hands b a hello from the address of that side, which never reads the answer. */
static void replay(const struct seen *hello, const struct side *at)
{
	sessions_receive(b.sessions, &(struct path){ .remote = at->contact.addr }, hello->buf,
			 hello->len, rig_now_us);
}

/* Replays more hellos than b has room for, each from a handshake that is long over. */
static void replay_old_hellos(const struct side *at)
{
	struct handshake old = { .type = VINE_TYPE_HELLO, .sender = a.sessions->self };
	struct seen hello;

	for (int i = 0; i < 200; i++) {
		randombytes_buf(&old.challenges, i % 2 ? sizeof(old.challenges) : CHALLENGE_BYTES);
		hello.len = handshake_seal(hello.buf, &old, &a.keyring.keys[0]);
		replay(&hello, at);
	}
}

TEST(replayed_hellos_do_not_keep_a_member_out)
{
	open_side(&outsider, (struct identity){ .name = "outsider", .epoch = 3 });
	send_message(&a, &b, 20);

	/* Three round trips, with no time for a second try. */
	for (int i = 0; i < 3; i++) {
		flush_side(&a);
		replay_old_hellos(&outsider);
		poll_side(&b);
		flush_side(&b);
		poll_side(&a);
	}
	assert_int_equal(b.messages, 1);
	close_side(&outsider);
}

TEST(a_hello_that_a_copy_from_elsewhere_has_overtaken_is_answered)
{
	open_side(&outsider, (struct identity){ .name = "outsider", .epoch = 3 });
	b.to_lose = 1;
	send_message(&a, &b, 20);
	run_both(0);
	replay(&b.seen[0], &outsider);
	run_both(SEC);
	assert_int_equal(b.messages, 1);
	close_side(&outsider);
}

TEST(a_token_is_good_for_one_address_and_three_seconds)
{
	u8 token[CHALLENGE_BYTES];

	run_both(0);
	token_make(b.sessions, token, &a.contact.addr);
	run_both(2 * SEC);
	assert_true(token_is_fresh(b.sessions, token, &a.contact.addr));
	assert_false(token_is_fresh(b.sessions, token, &b.contact.addr));
	assert_false(token_is_fresh(a.sessions, token, &a.contact.addr));
	run_both(SEC);
	assert_false(token_is_fresh(b.sessions, token, &a.contact.addr));
}

TEST(a_quiet_channel_is_accepted_for_a_while_after_it_is_replaced)
{
	struct seen late;
	size_t before;

	assert_int_equal(converse(1), 0);
	b.to_lose = 1;
	send_message(&a, &b, 20);
	run_both(0);
	late = b.seen[(b.n_seen - 1) % MAX_SEEN];
	run_both(6 * SEC);
	sessions_greet(a.sessions, &b.contact.addr, 7, rig_now_us);
	run_both(2 * SEC);
	before = b.messages;
	sessions_receive(b.sessions, &late.path, late.buf, late.len, rig_now_us);
	assert_int_equal(b.messages, before + 1);
}

TEST(another_key_gets_no_answer)
{
	set_keys(&a, "x");
	send_message(&a, &b, 20);
	run_both(5 * SEC);
	assert_int_equal(a.n_seen, 0);
	assert_int_equal(sessions_refusals(b.sessions)[REFUSED_BAD_TAG], b.n_seen);
	assert_int_not_equal(b.n_seen, 0);
}

TEST(keys_rotate_without_loss)
{
	static const char *const steps[] = { "kn", "nk", "n" };

	assert_int_equal(converse(1), 0);
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		set_keys(&a, steps[i]);
		assert_int_equal(converse(8), 0);
		set_keys(&b, steps[i]);
		assert_int_equal(converse(8), 0);
	}
}

TEST(a_removed_key_shuts_its_holder_out)
{
	assert_int_equal(converse(1), 0);
	set_keys(&a, "n");
	converse(7);
	assert_int_equal(converse(1), 20);
}

TEST(a_handshake_that_is_under_way_gains_no_time_for_a_removed_key)
{
	u64 removed_us;

	send_message(&a, &b, 20);
	flush_side(&a);
	poll_side(&b);
	flush_side(&b);
	set_keys(&b, "n");
	removed_us = rig_now_us;

	b.to_lose = SIZE_MAX;
	run_both(2 * SEC);
	b.to_lose = 0;
	converse(1);
	assert_int_not_equal(b.messages, 0);
	run_both(removed_us + 6 * SEC - rig_now_us);
	assert_int_equal(converse(1), 20);
}

TEST(channels_are_renewed_without_loss)
{
	u16 link;

	assert_int_equal(converse(10), 0);
	link = datapath_peer(a.dp, sessions_peer(a.sessions, 2)->index)->link;
	assert_int_equal(converse(620), 0);
	assert_int_not_equal(datapath_peer(a.dp, sessions_peer(a.sessions, 2)->index)->link, link);
}

TEST(a_node_may_greet_itself)
{
	sessions_greet(a.sessions, &a.contact.addr, 7, rig_now_us);
	run_both(0);
	assert_int_equal(a.greeted_epoch, 1);
	assert_null(sessions_peer(a.sessions, 1));
}

TEST(the_replay_window_takes_reordering_and_nothing_twice)
{
	static u8 sent[5000][CONTROL_OVERHEAD_BYTES];
	u8 buf[VINE_MAX_DATAGRAM], plain[CONTROL_MAX_PLAIN];
	struct challenges challenges = { 0 };
	struct cipher out, in;

	cipher_init(&out, &a.keyring.keys[0], &challenges, true);
	cipher_init(&in, &a.keyring.keys[0], &challenges, false);
	for (size_t i = 0; i < ARRAY_SIZE(sent); i++)
		memcpy(sent[i], buf, cipher_seal(&out, buf, 0, NULL, 0));
	assert_int_equal(cipher_open(&out, plain, sent[0], sizeof(sent[0])), REFUSED_BAD_TAG);
	for (size_t i = 0; i < ARRAY_SIZE(sent); i++) {
		const u8 *reversed = sent[i / 1000 * 1000 + 999 - i % 1000];

		assert_int_equal(cipher_open(&in, plain, reversed, sizeof(sent[0])), ACCEPTED);
	}
	for (size_t i = 0; i < ARRAY_SIZE(sent); i++)
		assert_int_equal(cipher_open(&in, plain, sent[i], sizeof(sent[0])),
				 REFUSED_DUPLICATE);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		SESSION_TEST(messages_wait_for_the_handshake_and_share_datagrams),
		SESSION_TEST(each_step_of_the_handshake_may_be_lost),
		SESSION_TEST(replays_and_alterations_are_refused),
		SESSION_TEST(a_replayed_hello_gets_one_answer_of_its_size_and_no_more),
		SESSION_TEST(replayed_hellos_do_not_keep_a_member_out),
		SESSION_TEST(a_hello_that_a_copy_from_elsewhere_has_overtaken_is_answered),
		SESSION_TEST(a_token_is_good_for_one_address_and_three_seconds),
		SESSION_TEST(a_quiet_channel_is_accepted_for_a_while_after_it_is_replaced),
		SESSION_TEST(another_key_gets_no_answer),
		SESSION_TEST(keys_rotate_without_loss),
		SESSION_TEST(a_removed_key_shuts_its_holder_out),
		SESSION_TEST(a_handshake_that_is_under_way_gains_no_time_for_a_removed_key),
		SESSION_TEST(channels_are_renewed_without_loss),
		SESSION_TEST(a_node_may_greet_itself),
		SESSION_TEST(the_replay_window_takes_reordering_and_nothing_twice),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
