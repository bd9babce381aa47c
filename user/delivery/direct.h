/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The format of direct messages, which daemons send each other end to end for requests and queue
 * groups. Each is a record whose attributes begin with the fields below.
 */
#ifndef DELIVERY_DIRECT_H
#define DELIVERY_DIRECT_H

#include "delivery/chunk.h"

/* A message of an unknown kind is a later release's, and is skipped. */
enum direct_kind {
	DIRECT_REPLY = 1,
	DIRECT_HELLO = 2,  /* a publisher asks who the members of a group are */
	DIRECT_STATUS = 3, /* a member answers that, or acknowledges jobs */
	DIRECT_JOB = 4,	   /* an event for one member */
	DIRECT_PING = 5,   /* asks for a status, and renews the lease */
};

/* One run of a daemon. */
struct direct_address {
	u64 node;
	u64 epoch;
};

enum direct_flag {
	STATUS_CLOSED = 1 << 0, /* the member accepts no more jobs in this term */
	STATUS_GONE = 1 << 1,
	STATUS_LATE = 1 << 2, /* jobs came after their lease ended, and wait for a new one */
};

/* A decoded message. fields_of() in direct.c says which fields each kind has. */
struct direct {
	enum direct_kind kind;
	u64 to; /* the receiver's epoch, or 0 for all who subscribe */
	struct direct_address from;

	/*
	 * A term lasts from when a publisher gives an idle member a job until it has no job left
	 * there. Jobs are numbered from 0 in each term.
	 */
	u64 group;
	u64 member;
	u64 term;
	u64 seq;      /* a job's number; in a ping the next job's; in a status the next to accept */
	u64 handed;   /* the jobs below this have been handed to the member's client */
	u64 clock_us; /* on the member's clock: in a status now, otherwise the lease's end */
	u64 age_us;   /* of the member */
	u64 lost;     /* events that the group will not get */
	u8 flags;
	char site[VINE_MAX_SITE + 1];

	/* A job's epoch and number on its topic, or a reply's client and request. */
	char topic[VINE_MAX_TOPIC + 1];
	u64 numbers[2];
	struct record record; /* borrowed */
};

/* The returned record points into `buf`, and to the message's payload. */
struct record direct_encode(u8 buf[RECORD_MAX_ATTRS], const struct direct *message);

/* Returns false unless the whole message is valid. */
bool direct_decode(struct direct *message, const struct record *record);

#endif
