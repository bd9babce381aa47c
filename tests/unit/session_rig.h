/* SPDX-License-Identifier: BSD-2-Clause */
/* Two nodes' sessions, a and b, over real loopback sockets and on a clock of the test's own. */
#ifndef TESTS_SESSION_RIG_H
#define TESTS_SESSION_RIG_H

#include "datapath/datapath.h"
#include "session/channel.h"
#include "unit.h"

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
	size_t to_lose; /* how many of the next datagrams to drop */
	struct seen seen[MAX_SEEN];
	size_t n_seen;
};

extern struct side a, b;
extern u64 rig_now_us;

int session_setup(void **state);
int session_teardown(void **state);
#define SESSION_TEST(name) cmocka_unit_test_setup_teardown(name, session_setup, session_teardown)

/* Each character of the string stands for one cluster key. */
void set_keys(struct side *side, const char *keys);

void open_side(struct side *side, struct identity self);
void close_side(struct side *side);

/* Restarts b at the same address, with a new epoch and these versions. */
void restart_b(struct protocol protocol);

void flush_side(struct side *side);
bool poll_side(struct side *side);

/* Runs both sides for that long. Loopback delivers at once, so this never really waits. */
void run_both(u64 duration_us);

void send_message(struct side *from, struct side *to, size_t len);

/* Sends both ways for that many seconds, and returns how many messages were lost. */
size_t converse(size_t seconds);

#endif
