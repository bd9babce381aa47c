// SPDX-License-Identifier: BSD-2-Clause
/* Sessions over real loopback sockets, on a clock of the test's own. */
#include "unit.h"

#include <poll.h>
#include <sodium.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/parse.h"
#include "datapath/datapath.h"
#include "session/private.h"

#define IDLE_US (20 * SEC)
#define STEP_US (25 * MSEC)
#define MAX_SEEN 64

struct seen {
	u8 buf[VINE_MAX_DATAGRAM];
	size_t len;
	struct path path;
};

struct side {
	struct keyring keyring;
	struct datapath *dp;
	struct sessions *sessions;
	struct contact contact;
	size_t messages;
	struct contact last_from;
	u64 greeted_epoch;
	size_t to_lose; /* of the next datagrams */
	struct seen seen[MAX_SEEN];
	size_t n_seen;
};

static struct side a, b, outsider;
static u64 now_us;

static void on_control(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	struct side *side = ctx;
	struct seen *seen = &side->seen[side->n_seen++ % MAX_SEEN];

	*seen = (struct seen){ .len = len, .path = *path };
	memcpy(seen->buf, buf, len);
	if (side->to_lose)
		side->to_lose--;
	else
		sessions_receive(side->sessions, path, buf, len, now_us);
}

static void on_message(void *ctx, const struct contact *from, const u8 *msg, size_t len)
{
	struct side *side = ctx;

	assert_int_equal(msg[len - 1], len % 256);
	side->messages++;
	side->last_from = *from;
}

static void on_greeted(void *ctx, unsigned int cookie, const struct contact *contact)
{
	assert_int_equal(cookie, 7);
	((struct side *)ctx)->greeted_epoch = contact->epoch;
}

static void on_peer_changed(void *ctx, u64 epoch)
{
	assert_int_not_equal(epoch, ((struct side *)ctx)->contact.epoch);
}

static const struct sessions_ops ops = { on_message, on_greeted, on_peer_changed, NULL };

/* Each character stands for a key. */
static void set_keys(struct side *side, const char *keys)
{
	struct keyfile keyfile = { .n_keys = strlen(keys) };

	for (size_t i = 0; keys[i]; i++)
		keyfile.keys[i][0] = (u8)keys[i];
	assert_int_equal(keyring_derive(&side->keyring, &keyfile), 0);
}

static void open_side(struct side *side, struct identity self)
{
	static const struct datapath_ops datapath_ops = { .control = on_control };
	struct datapath_config config = { .kind = DATAPATH_USER };

	if (!self.protocol.newest)
		self.protocol = OWN_PROTOCOL;
	memset(side, 0, sizeof(*side));
	assert_true(parse_addr("127.0.0.1", 1, &config.listen));
	config.listen.port = 0;
	assert_int_equal(datapath_open(&side->dp, &config, &datapath_ops, side), 0);
	set_keys(side, "k");
	side->contact =
		(struct contact){ node_id(self.name), self.epoch, *datapath_address(side->dp) };
	side->sessions = sessions_new(&self, IDLE_US, side->dp, &side->keyring, &ops, side);
}

static int setup(void **state)
{
	(void)state;
	now_us = clock_now_us();
	open_side(&a, (struct identity){ .name = "a", .epoch = 1 });
	open_side(&b, (struct identity){ .name = "b", .epoch = 2 });
	return 0;
}

static void close_side(struct side *side)
{
	sessions_free(side->sessions);
	datapath_close(side->dp, false);
}

/* The next run of b, at the same address, is of another release. */
static void restart_b(struct protocol protocol)
{
	struct identity self = { .name = "b", .epoch = ++b.contact.epoch, .protocol = protocol };

	sessions_free(b.sessions);
	b.sessions = sessions_new(&self, IDLE_US, b.dp, &b.keyring, &ops, &b);
}

static int teardown(void **state)
{
	(void)state;
	close_side(&a);
	close_side(&b);
	return 0;
}

static void flush(struct side *side)
{
	sessions_run(side->sessions, now_us);
	datapath_flush(side->dp);
}

static bool receive(struct side *side)
{
	if (poll(&(struct pollfd){ .fd = datapath_fd(side->dp), .events = POLLIN }, 1, 0) != 1)
		return false;
	datapath_poll(side->dp);
	return true;
}

/* Loopback has delivered a datagram by the time that it is sent, so nothing is waited for. */
static void run(u64 duration_us)
{
	for (u64 end_us = now_us + duration_us; now_us <= end_us; now_us += STEP_US) {
		do {
			flush(&a);
			flush(&b);
		} while (receive(&a) + receive(&b));
	}
}

static void send_message(struct side *from, struct side *to, size_t len)
{
	u8 msg[MESSAGE_MAX_BYTES] = "a secret";

	msg[len - 1] = (u8)len;
	sessions_send(from->sessions, &to->contact, msg, len, now_us);
}

/* Sends both ways for that many seconds, and returns how many messages were lost. */
static size_t converse(size_t seconds)
{
	a.messages = b.messages = 0;
	for (size_t i = 0; i < 10 * seconds; i++) {
		send_message(&a, &b, 20);
		send_message(&b, &a, 20);
		run(3 * STEP_US);
	}
	return 20 * seconds - a.messages - b.messages;
}

TEST(messages_wait_for_the_handshake_and_share_datagrams)
{
	for (int i = 0; i < 10; i++)
		send_message(&a, &b, 100);
	send_message(&a, &b, MESSAGE_MAX_BYTES);
	run(0);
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
	sessions_greet(a.sessions, &b.contact.addr, 7, now_us);
	while (b.n_seen < 2)
		run(0);
	assert_int_equal(a.greeted_epoch, 0);
	while (!a.greeted_epoch) {
		now_us += STEP_US;
		flush(&a);
		receive(&b);
		flush(&b);
		receive(&a);
	}
	b.to_lose = 1;
	run(0);
	assert_null(sessions_peer(b.sessions, 1));
	run(SEC);
	assert_non_null(sessions_peer(b.sessions, 1));
}

TEST(replays_and_alterations_are_refused)
{
	const u64 *refusals = sessions_refusals(b.sessions);
	struct seen control;

	send_message(&a, &b, 20);
	run(0);
	control = b.seen[b.n_seen - 1];
	sessions_receive(b.sessions, &control.path, control.buf, control.len, now_us);
	assert_int_equal(refusals[REFUSED_DUPLICATE], 1);
	for (size_t i = 0; i < control.len; i++) {
		sessions_receive(b.sessions, &control.path, control.buf, i, now_us);
		control.buf[i] ^= 1;
		sessions_receive(b.sessions, &control.path, control.buf, control.len, now_us);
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
	run(2 * IDLE_US);
	assert_null(sessions_peer(b.sessions, 1));
	hello = b.seen[0];
	a.n_seen = 0;
	sessions_receive(b.sessions, &hello.path, hello.buf, hello.len, now_us);
	run(IDLE_US / 2);
	assert_int_equal(a.n_seen, 1);
	assert_int_equal(a.seen[0].len, hello.len);
	assert_null(sessions_peer(b.sessions, 1));
}

/* Hands b a hello from the address of that side, which never reads the answer. */
static void replay(const struct seen *hello, const struct side *at)
{
	sessions_receive(b.sessions, &(struct path){ .remote = at->contact.addr }, hello->buf,
			 hello->len, now_us);
}

/* More hellos than b has offers, each of a handshake that is long over. */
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
		flush(&a);
		replay_old_hellos(&outsider);
		receive(&b);
		flush(&b);
		receive(&a);
	}
	assert_int_equal(b.messages, 1);
	close_side(&outsider);
}

TEST(a_hello_that_a_copy_from_elsewhere_has_overtaken_is_answered)
{
	open_side(&outsider, (struct identity){ .name = "outsider", .epoch = 3 });
	b.to_lose = 1;
	send_message(&a, &b, 20);
	run(0);
	replay(&b.seen[0], &outsider);
	run(SEC);
	assert_int_equal(b.messages, 1);
	close_side(&outsider);
}

TEST(a_token_is_good_for_one_address_and_three_seconds)
{
	u8 token[CHALLENGE_BYTES];

	run(0);
	token_make(b.sessions, token, &a.contact.addr);
	run(2 * SEC);
	assert_true(token_is_fresh(b.sessions, token, &a.contact.addr));
	assert_false(token_is_fresh(b.sessions, token, &b.contact.addr));
	assert_false(token_is_fresh(a.sessions, token, &a.contact.addr));
	run(SEC);
	assert_false(token_is_fresh(b.sessions, token, &a.contact.addr));
}

TEST(a_quiet_channel_is_accepted_for_a_while_after_it_is_replaced)
{
	struct seen late;
	size_t before;

	assert_int_equal(converse(1), 0);
	b.to_lose = 1;
	send_message(&a, &b, 20);
	run(0);
	late = b.seen[(b.n_seen - 1) % MAX_SEEN];
	run(6 * SEC);
	sessions_greet(a.sessions, &b.contact.addr, 7, now_us);
	run(2 * SEC);
	before = b.messages;
	sessions_receive(b.sessions, &late.path, late.buf, late.len, now_us);
	assert_int_equal(b.messages, before + 1);
}

TEST(another_key_gets_no_answer)
{
	set_keys(&a, "x");
	send_message(&a, &b, 20);
	run(5 * SEC);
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
	flush(&a);
	receive(&b);
	flush(&b);
	set_keys(&b, "n");
	removed_us = now_us;

	b.to_lose = SIZE_MAX;
	run(2 * SEC);
	b.to_lose = 0;
	converse(1);
	assert_int_not_equal(b.messages, 0);
	run(removed_us + 6 * SEC - now_us);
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
	sessions_greet(a.sessions, &a.contact.addr, 7, now_us);
	run(0);
	assert_int_equal(a.greeted_epoch, 1);
	assert_null(sessions_peer(a.sessions, 1));
}

TEST(a_later_release_agrees_on_the_newest_common_version_and_features)
{
	restart_b((struct protocol){ 2, 3, 0x5 });
	assert_int_equal(converse(1), 0);
	assert_int_equal(sessions_peer(a.sessions, b.contact.epoch)->version, 2);
	assert_int_equal(sessions_peer(b.sessions, 1)->version, 2);
	assert_int_equal(sessions_peer(b.sessions, 1)->features, 0);

	close_side(&a);
	open_side(&a, (struct identity){ .name = "a", .epoch = 9, .protocol = { 3, 4, 0x6 } });
	assert_int_equal(converse(1), 0);
	assert_int_equal(sessions_peer(b.sessions, 9)->version, 3);
	assert_int_equal(sessions_peer(a.sessions, b.contact.epoch)->features, 0x4);
}

/* Hands b a hello from a, of any length and range, whose later fields are all ones. */
static void receive_hello_from(const char *site, size_t len, u8 oldest, u8 newest)
{
	u8 buf[VINE_MAX_DATAGRAM + 1] = { VINE_WIRE_VERSION, VINE_TYPE_HELLO }, *plain = buf + 28;
	struct encoder e = ENCODER(plain, len - 28 - 16);

	put_u16(&ENCODER(buf + 2, 2), a.keyring.keys[0].id);
	memset(plain, 0xff, e.size);
	randombytes_buf(plain, CHALLENGE_BYTES);
	e.len = sizeof(struct challenges) + 2 + 4;
	put_u64(&e, 1);
	put_u8(&e, 0);
	put_addr(&e, &a.contact.addr);
	put_string(&e, "a");
	put_u8(&e, oldest);
	put_u8(&e, newest);
	put_u32(&e, UINT32_MAX);
	put_string(&e, site);
	crypto_aead_xchacha20poly1305_ietf_encrypt(plain, NULL, plain, e.size, buf, 4, NULL,
						   buf + 4, a.keyring.keys[0].handshake);
	a.n_seen = 0;
	a.to_lose = 1;
	sessions_receive(b.sessions, &(struct path){ .remote = a.contact.addr }, buf, len, now_us);
	run(0);
}

static void receive_hello(size_t len, u8 oldest, u8 newest)
{
	receive_hello_from("oslo", len, oldest, newest);
}

TEST(later_fields_of_a_hello_are_skipped_and_no_answer_is_larger)
{
	for (size_t len = HANDSHAKE_BYTES; len <= VINE_MAX_DATAGRAM; len += 254) {
		for (u8 oldest = 2; oldest <= 3; oldest++) {
			receive_hello(len, oldest, 3);
			assert_int_equal(a.n_seen, 1);
			assert_int_equal(a.seen[0].buf[1],
					 oldest == 2 ? VINE_TYPE_WELCOME : VINE_TYPE_HELLO);
			assert_in_range(a.seen[0].len, 1, len);
		}
	}
	assert_int_equal(sessions_refusals(b.sessions)[REFUSED_MALFORMED], 0);
	receive_hello(HANDSHAKE_BYTES - 1, 2, 2);
	receive_hello(VINE_MAX_DATAGRAM + 1, 2, 2);
	receive_hello(HANDSHAKE_BYTES, 3, 2);
	receive_hello(HANDSHAKE_BYTES, 1, 2);
	assert_int_equal(sessions_refusals(b.sessions)[REFUSED_MALFORMED], 4);
	receive_hello_from("os lo", HANDSHAKE_BYTES, 2, 2);
	receive_hello_from("123456789012345678901234567890123", HANDSHAKE_BYTES, 2, 2);
	assert_int_equal(sessions_refusals(b.sessions)[REFUSED_MALFORMED], 6);
}

static void assert_lists(const struct side *side, const char *name, const char *advice)
{
	const struct incompatible_peer *peer = sessions_incompatible(side->sessions, 0);

	assert_non_null(peer);
	assert_null(sessions_incompatible(side->sessions, 1));
	assert_string_equal(peer->identity.name, name);
	assert_true(addr_equal(&peer->path.remote, &(side == &a ? &b : &a)->contact.addr));
	assert_non_null(
		strstr(protocol_advice(&side->sessions->self.protocol, &peer->identity.protocol).s,
		       advice));
}

TEST(ranges_that_do_not_meet_are_named_on_both_sides_until_they_do)
{
	restart_b((struct protocol){ 3, 4, 0 });
	send_message(&a, &b, 20);
	run(120 * SEC);
	assert_int_equal(b.messages, 0);
	assert_lists(&a, "b",
		     "versions 3 to 4 and this host version 2, so no events pass between "
		     "them; upgrade Grapevine on this host");
	assert_lists(&b, "a", "upgrade Grapevine on that host");

	restart_b((struct protocol){ 2, 4, 0 });
	assert_int_equal(converse(1), 0);
	assert_null(sessions_incompatible(a.sessions, 0));
}

/* Has b speak to a as a daemon of version 1 would. The real one is in tests/net/test_upgrade.py. */
static void speak_as_retired(struct handshake handshake, enum vine_type type, const char *name)
{
	handshake.type = type;
	handshake.sender = (struct identity){ .epoch = 7, .protocol = RETIRED_PROTOCOL };
	snprintf(handshake.sender.name, sizeof(handshake.sender.name), "%s", name);
	b.n_seen = 0;
	channel_send_handshake(b.sessions, &(struct path){ .remote = a.contact.addr }, &handshake,
			       &b.keyring.keys[0]);
	run(0);
}

static struct handshake draw_inquiry(const char *name)
{
	struct handshake inquiry;

	speak_as_retired((struct handshake){ 0 }, VINE_TYPE_HELLO, name);
	assert_int_equal(b.n_seen, 1);
	assert_int_equal(b.seen[0].buf[0], 1);
	assert_int_equal(handshake_open(&inquiry, b.seen[0].buf, b.seen[0].len, &b.keyring),
			 ACCEPTED);
	return inquiry;
}

TEST(version_1_is_counted_but_an_inquiry_in_its_format_is_not)
{
	const u64 *refusals = sessions_refusals(a.sessions);

	incompatible_inquire(b.sessions, &(struct path){ .remote = a.contact.addr }, true,
			     &b.keyring.keys[0]);
	run(0);
	assert_int_equal(refusals[REFUSED_VERSION], 0);
	draw_inquiry("old");
	assert_int_equal(refusals[REFUSED_VERSION], 1);
	set_keys(&b, "x");
	speak_as_retired((struct handshake){ 0 }, VINE_TYPE_HELLO, "old");
	assert_int_equal(refusals[REFUSED_VERSION], 2);
}

TEST(version_1_is_listed_on_a_fresh_answer_only_and_forgotten_when_silent)
{
	struct handshake inquiry = draw_inquiry("old");

	assert_null(sessions_incompatible(a.sessions, 0));
	speak_as_retired((struct handshake){ 0 }, VINE_TYPE_WELCOME, "old");
	assert_null(sessions_incompatible(a.sessions, 0));
	set_keys(&b, "x");
	speak_as_retired(inquiry, VINE_TYPE_WELCOME, "old");
	assert_null(sessions_incompatible(a.sessions, 0));
	speak_as_retired(inquiry, VINE_TYPE_HELLO, "old");
	assert_int_equal(b.n_seen, 0);

	set_keys(&b, "k");
	speak_as_retired(inquiry, VINE_TYPE_WELCOME, "old");
	run(25 * SEC);
	assert_lists(&a, "old", "speaks protocol version 1 and this host version 2");
	assert_null(sessions_peer(a.sessions, 7));
	run(10 * SEC);
	speak_as_retired(inquiry, VINE_TYPE_WELCOME, "old");
	assert_null(sessions_incompatible(a.sessions, 0));
}

TEST(the_list_of_incompatible_peers_is_bounded)
{
	struct handshake inquiry = draw_inquiry("old");

	for (int i = 0; i < MAX_INCOMPATIBLE + 10; i++)
		speak_as_retired(inquiry, VINE_TYPE_WELCOME, (char[]){ (char)('0' + i), 0 });
	assert_non_null(sessions_incompatible(a.sessions, MAX_INCOMPATIBLE - 1));
	assert_null(sessions_incompatible(a.sessions, MAX_INCOMPATIBLE));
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

#define SESSION_TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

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
		SESSION_TEST(a_later_release_agrees_on_the_newest_common_version_and_features),
		SESSION_TEST(later_fields_of_a_hello_are_skipped_and_no_answer_is_larger),
		SESSION_TEST(ranges_that_do_not_meet_are_named_on_both_sides_until_they_do),
		SESSION_TEST(version_1_is_counted_but_an_inquiry_in_its_format_is_not),
		SESSION_TEST(version_1_is_listed_on_a_fresh_answer_only_and_forgotten_when_silent),
		SESSION_TEST(the_list_of_incompatible_peers_is_bounded),
		SESSION_TEST(the_replay_window_takes_reordering_and_nothing_twice),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
