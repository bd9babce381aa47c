// SPDX-License-Identifier: BSD-2-Clause
/* Sessions between releases: the version that they agree on, and peers with none in common. */
#include <sodium.h>
#include <stdio.h>

#include "session_rig.h"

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
	sessions_receive(b.sessions, &(struct path){ .remote = a.contact.addr }, buf, len,
			 rig_now_us);
	run_both(0);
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
	run_both(120 * SEC);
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
	run_both(0);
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

	channel_send_inquiry(b.sessions, &(struct path){ .remote = a.contact.addr }, true,
			     &b.keyring.keys[0]);
	run_both(0);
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
	run_both(25 * SEC);
	assert_lists(&a, "old", "speaks protocol version 1 and this host version 2");
	assert_null(sessions_peer(a.sessions, 7));
	run_both(10 * SEC);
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

int main(void)
{
	const struct CMUnitTest tests[] = {
		SESSION_TEST(a_later_release_agrees_on_the_newest_common_version_and_features),
		SESSION_TEST(later_fields_of_a_hello_are_skipped_and_no_answer_is_larger),
		SESSION_TEST(ranges_that_do_not_meet_are_named_on_both_sides_until_they_do),
		SESSION_TEST(version_1_is_counted_but_an_inquiry_in_its_format_is_not),
		SESSION_TEST(version_1_is_listed_on_a_fresh_answer_only_and_forgotten_when_silent),
		SESSION_TEST(the_list_of_incompatible_peers_is_bounded),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL);
}
