// SPDX-License-Identifier: BSD-2-Clause
/* The two ciphers for payloads, and which streams get which. */
#include "unit.h"

#include <sodium.h>
#include <stdlib.h>

#include "delivery/seal.h"
#include "delivery/stream.h"
#include "mesh.h"

#define STREAMS 300 /* more than have their AES keys kept */

typedef void seal_fn(struct sealer *sealer, struct datagram *datagram, u8 buf[SEALED_MAX_BYTES],
		     const u8 *plain, size_t len);

static struct keyring keyring;
static struct sealer sender, receiver;
static u8 plain[PLAIN_MAX_BYTES], opened[PLAIN_MAX_BYTES], sealed[SEALED_MAX_BYTES];

static void set_key(u8 first_byte)
{
	keyring_derive(&keyring, &(struct keyfile){ .keys = { { first_byte } }, .n_keys = 1 });
}

static int setup(void **state __attribute__((unused)))
{
	set_key(1);
	sender = (struct sealer){ &keyring, 1, 0, aes_is_safe() ? aes_new() : NULL };
	receiver = (struct sealer){ &keyring, 2, 0, aes_is_safe() ? aes_new() : NULL };
	ledger_fill(plain, sizeof(plain), 1);
	return 0;
}

static int teardown(void **state __attribute__((unused)))
{
	aes_free(sender.aes);
	aes_free(receiver.aes);
	return 0;
}

static void need_aes(void)
{
	const char *ci = getenv("CI");

	if (sender.aes)
		return;
	print_message("this CPU has no AES instructions\n");
	assert_false(ci && !strcmp(ci, "true"));
	skip();
}

static struct datagram sealed_by(seal_fn *fn, u64 stream, size_t len)
{
	struct datagram datagram = { .route = 7, .stream = stream };

	fn(&sender, &datagram, sealed, plain, len);
	assert_int_equal(is_sealed_by_aes(sealed, datagram.len), fn == seal_aes);
	return datagram;
}

static void check_cipher(seal_fn *fn)
{
	struct datagram datagram;

	for (size_t len = 1; len <= PLAIN_MAX_BYTES; len++) {
		datagram = sealed_by(fn, 1 + len % STREAMS, len);
		assert_int_equal(unseal(&receiver, &datagram, opened, sizeof(opened)), len);
		assert_memory_equal(opened, plain, len);
	}
	datagram = sealed_by(fn, 1, 50);
	assert_null(memmem(sealed, datagram.len, plain, 8));
	for (size_t bit = 0; bit < 8 * datagram.len; bit++) {
		sealed[bit / 8] ^= 1 << bit % 8;
		assert_int_equal(unseal(&receiver, &datagram, opened, sizeof(opened)), 0);
		sealed[bit / 8] ^= 1 << bit % 8;
	}
	for (datagram.stream = STREAMS; datagram.stream > 1; datagram.stream--)
		assert_int_equal(unseal(&receiver, &datagram, opened, sizeof(opened)), 0);
	for (datagram.route = 9; datagram.route > 7; datagram.route--)
		assert_int_equal(unseal(&receiver, &datagram, opened, sizeof(opened)), 0);
	assert_int_equal(unseal(&receiver, &datagram, opened, sizeof(opened)), 50);

	/* Another key that happens to have the same id. */
	set_key(2);
	datagram.key_id = keyring.keys[0].id = 5;
	assert_int_equal(unseal(&receiver, &datagram, opened, sizeof(opened)), 0);
	set_key(1);
}

TEST(xchacha_opens_what_was_sealed_and_nothing_else)
{
	check_cipher(seal);
}

TEST(so_does_aes)
{
	need_aes();
	check_cipher(seal_aes);
}

static u64 aes_copies, other_copies;

// NOLINTNEXTLINE(readability-non-const-parameter): the hook's type
static bool count_copy(struct carrier *carrier __attribute__((unused)), u8 *payload, size_t len)
{
	*(is_sealed_by_aes(payload, len) ? &aes_copies : &other_copies) += 1;
	return true;
}

static struct mesh *mesh_without_aes(size_t host, const char *subscribers)
{
	struct sealer *sealer;
	struct mesh *mesh;

	need_aes();
	mesh = mesh_new("0-1 1-2 1-3", subscribers, 64 * MIB);
	sealer = &mesh->hosts[host]->delivery->sealer;
	aes_free(sealer->aes);
	sealer->aes = NULL;
	mesh->carrier.on_copy = count_copy;
	return mesh;
}

/* Counts the copies of so many events. */
static void stream(struct mesh *mesh, unsigned int events, u64 pause_us)
{
	aes_copies = other_copies = 0;
	while (events--) {
		mesh_publish(mesh, 1, 1000);
		mesh_run(mesh, pause_us);
	}
}

TEST(a_steady_stream_takes_aes_whatever_its_relays_have_and_a_rare_event_does_not)
{
	struct mesh *mesh = mesh_without_aes(1, "2 3");

	stream(mesh, 100, 2 * SEC);
	assert_int_equal(aes_copies, 0);
	stream(mesh, 100, MSEC);
	stream(mesh, 100, MSEC);
	assert_true(aes_copies && !other_copies);
	mesh_assert_whole(mesh);
	mesh_free(mesh);
}

TEST(it_does_not_if_the_publisher_or_a_subscriber_has_none)
{
	for (size_t host = 0; host <= 3; host += 3) {
		struct mesh *mesh = mesh_without_aes(host, "2 3");

		stream(mesh, 2000, MSEC);
		assert_int_equal(aes_copies, 0);
		mesh_assert_whole(mesh);
		mesh_free(mesh);
	}
}

TEST(a_subscriber_without_aes_that_comes_late_misses_nothing)
{
	struct mesh *mesh = mesh_without_aes(3, "2");

	stream(mesh, 200, MSEC);
	mesh_subscribe(mesh, 3);
	stream(mesh, 500, MSEC);
	assert_int_not_equal(aes_copies, 0);
	stream(mesh, 500, MSEC);
	assert_int_equal(aes_copies, 0);
	assert_true(ledger_covers(&mesh->ledgers[3], 201, 1200));
	assert_int_equal(mesh->ledgers[3].lost + mesh->ledgers[3].unknown_gaps, 0);
	assert_int_equal(delivery_stats(mesh->hosts[3]->delivery).bad_payload, 0);
	mesh_free(mesh);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(xchacha_opens_what_was_sealed_and_nothing_else),
		cmocka_unit_test(so_does_aes),
		cmocka_unit_test(
			a_steady_stream_takes_aes_whatever_its_relays_have_and_a_rare_event_does_not),
		cmocka_unit_test(it_does_not_if_the_publisher_or_a_subscriber_has_none),
		cmocka_unit_test(a_subscriber_without_aes_that_comes_late_misses_nothing),
	};

	return sodium_init() < 0 || cmocka_run_group_tests(tests, setup, teardown);
}
