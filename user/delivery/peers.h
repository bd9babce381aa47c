/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Carries notes to each neighbour reliably, those of many streams in one segment. Unless a note is
 * urgent, it and its acknowledgement wait for a datagram that leaves anyway, which is a heartbeat
 * at the latest. Notes may come twice and out of order, and a newer one about the same thing
 * replaces one that is still under way.
 */
#ifndef DELIVERY_PEERS_H
#define DELIVERY_PEERS_H

#include "delivery/stream.h"

/* The longest that a note waits for a ride. Links beat once a second by default. */
#define PIGGYBACK_US (1100 * MSEC)

void peers_send(struct delivery *d, u64 epoch, const struct control_frame *frame, bool urgent);

/* The neighbour no longer needs the poll of this stream that may be under way. */
void peers_withdraw_poll(struct delivery *d, u64 epoch, u64 stream);

/* Whether nobody should wait for the neighbour. Every stream is woken when that changes. */
bool peers_is_silent(struct delivery *d, u64 epoch);

/* Of two notes from one neighbour, the later has the higher version. */
typedef void peers_frame_fn(struct delivery *d, u64 from, const struct control_frame *frame,
			    u64 version);

/* Takes what follows the first byte of a segment. Returns false if that is malformed. */
bool peers_receive(struct delivery *d, u64 from, struct decoder segment, peers_frame_fn *on_frame);

/* Sends all that waits for this neighbour. */
void peers_piggyback(struct delivery *d, u64 epoch);

/* Sends what can wait no longer. Returns when it next has to. */
u64 peers_run(struct delivery *d);

void peers_free(struct delivery *d);

#endif
