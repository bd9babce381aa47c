/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Maps NATS subjects to topics and back, one to one. A character that only one side can hold
 * literally is written %XX on the other. docs/user/nats.md has the table.
 */
#ifndef SERVER_NATS_SUBJECT_H
#define SERVER_NATS_SUBJECT_H

#include "base/base.h"

/* A topic of slashes alone has the longest subject, as each empty level is written %00. */
#define NATS_MAX_SUBJECT (4 * VINE_MAX_TOPIC + 3)

/* Borrowed bytes without a terminator. */
struct nats_text {
	const char *s;
	size_t len;
};

/* Both fill in VINE_MAX_TOPIC + 1 bytes at most, and return false if there is no such topic. */
bool nats_subject_to_topic(char *topic, struct nats_text subject);
bool nats_subject_to_pattern(char *pattern, struct nats_text subject);

/* Fills in NATS_MAX_SUBJECT bytes at most, without a terminator. Returns how many. */
size_t nats_topic_to_subject(char *subject, const char *topic);

#endif
