/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The real client server with a mock daemon behind it, which hands what is published straight to
 * the subscribers. All runs in one thread: clients never block, and the server runs when told to.
 */
#ifndef TESTS_CLIENT_RIG_H
#define TESTS_CLIENT_RIG_H

#include <sys/queue.h>

#include "client/frame.h"
#include "client/vine.h"
#include "server/native/clients.h"
#include "unit.h"

struct rig {
	char dir[32];
	struct event_base *base;
	struct clients *server;
	struct vine *vines[16];
	size_t n_vines;

	/* The mock daemon. */
	LIST_HEAD(, rig_interest) interests;
	u64 published;
	u64 accept_up_to; /* events, of which those on the topic "free" are always taken */
	u64 confirmed_up_to;
	bool live_at_once;
	bool unpaced; /* the latest publish */
	int subscribes, unsubscribes;
};

extern struct rig rig;

/* Zeroes, one more than the largest payload. */
extern u8 rig_payload[VINE_MAX_PAYLOAD + 1];

int rig_setup(void **state);
int rig_teardown(void **state);
#define RIG_TEST(name) cmocka_unit_test_setup_teardown(name, rig_setup, rig_teardown)

int rig_open(struct clients **server, const char *group);
void rig_stop(void);
void rig_turn(void);

/* Turns the server's loop until the condition holds, and fails if it never does. */
#define RIG_UNTIL(condition)                      \
	for (u64 rig_start_us = 0; !(condition);) \
	rig_turn_within(&rig_start_us, #condition)
void rig_turn_within(u64 *start_us, const char *what);

/* The rig closes these. A subscriber is live on return. */
struct vine *rig_client(void);
struct vine *rig_subscriber(const char *topic);
void rig_hang_up(struct vine *vine);

const struct vine_event *rig_next(struct vine *vine);
const struct vine_event *rig_expect(struct vine *vine, enum vine_kind kind);
int rig_flush(struct vine *vine);

/* These take a pattern and filter that the mock daemon has been asked to subscribe to. */
struct sink *rig_sink(const char *pattern, const char *where);
void rig_live(const char *pattern);
void rig_gap(const char *pattern, const char *where, const struct source *source, u64 lost);

/* Gives the event to every matching sink, and to the filters, as the daemon would. */
void rig_route(const struct events *events);

/* Events of this size from the origin, numbered from seq. */
void rig_deliver(const char *topic, const char *origin, u64 seq, size_t n, size_t size);

/* A bare connection that has said nothing, and a frame without records for it. */
int rig_socket(void);
void rig_send(int fd, const struct frame *frame);

#endif
