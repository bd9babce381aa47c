// SPDX-License-Identifier: BSD-2-Clause
#include "session_rig.h"

#include <poll.h>

#include "base/clock.h"
#include "base/parse.h"

struct side a, b;
u64 rig_now_us;

static void on_control(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	struct side *side = ctx;
	struct seen *seen = &side->seen[side->n_seen++ % MAX_SEEN];

	*seen = (struct seen){ .len = len, .path = *path };
	memcpy(seen->buf, buf, len);
	if (side->to_lose)
		side->to_lose--;
	else
		sessions_receive(side->sessions, path, buf, len, rig_now_us);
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

void set_keys(struct side *side, const char *keys)
{
	struct keyfile keyfile = { .n_keys = strlen(keys) };

	for (size_t i = 0; keys[i]; i++)
		keyfile.keys[i][0] = (u8)keys[i];
	assert_int_equal(keyring_derive(&side->keyring, &keyfile), 0);
}

void open_side(struct side *side, struct identity self)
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

int session_setup(void **state)
{
	(void)state;
	rig_now_us = clock_now_us();
	open_side(&a, (struct identity){ .name = "a", .epoch = 1 });
	open_side(&b, (struct identity){ .name = "b", .epoch = 2 });
	return 0;
}

void close_side(struct side *side)
{
	sessions_free(side->sessions);
	datapath_close(side->dp, false);
}

void restart_b(struct protocol protocol)
{
	struct identity self = { .name = "b", .epoch = ++b.contact.epoch, .protocol = protocol };

	sessions_free(b.sessions);
	b.sessions = sessions_new(&self, IDLE_US, b.dp, &b.keyring, &ops, &b);
}

int session_teardown(void **state)
{
	(void)state;
	close_side(&a);
	close_side(&b);
	return 0;
}

void flush_side(struct side *side)
{
	sessions_run(side->sessions, rig_now_us);
	datapath_flush(side->dp);
}

bool poll_side(struct side *side)
{
	if (poll(&(struct pollfd){ .fd = datapath_fd(side->dp), .events = POLLIN }, 1, 0) != 1)
		return false;
	datapath_poll(side->dp);
	return true;
}

void run_both(u64 duration_us)
{
	for (u64 end_us = rig_now_us + duration_us; rig_now_us <= end_us; rig_now_us += STEP_US) {
		do {
			flush_side(&a);
			flush_side(&b);
		} while (poll_side(&a) + poll_side(&b));
	}
}

void send_message(struct side *from, struct side *to, size_t len)
{
	u8 msg[MESSAGE_MAX_BYTES] = "a secret";

	msg[len - 1] = (u8)len;
	sessions_send(from->sessions, &to->contact, msg, len, rig_now_us);
}

size_t converse(size_t seconds)
{
	a.messages = b.messages = 0;
	for (size_t i = 0; i < 10 * seconds; i++) {
		send_message(&a, &b, 20);
		send_message(&b, &a, 20);
		run_both(3 * STEP_US);
	}
	return 20 * seconds - a.messages - b.messages;
}
