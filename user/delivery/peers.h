/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Carries control frames to each neighbour reliably, those of many streams in one segment. A frame
 * that is not urgent waits to piggyback on a datagram that leaves anyway, a heartbeat at the
 * latest, and so does the ack of its segment. Frames may arrive twice and out of order. A newer
 * frame of the same type and stream replaces one that is still under way.
 */
#ifndef DELIVERY_PEERS_H
#define DELIVERY_PEERS_H

#include "delivery/stream.h"

/* The longest that a frame waits to piggyback. Links have a heartbeat once a second by default. */
#define PIGGYBACK_US (1100 * MSEC)

void peers_send(struct delivery *d, u64 epoch, const struct control_frame *frame, bool urgent);

/* Cancels any poll of the stream that is still under way to the neighbour. */
void peers_withdraw_poll(struct delivery *d, u64 epoch, u64 stream);

/*
 * Whether the neighbour has stopped acknowledging or has lost its link, so that no stream should
 * wait for it. Streams are woken when it stops or starts acknowledging.
 */
bool peers_is_silent(struct delivery *d, u64 epoch);

/* The version is the segment's number: of two frames from a neighbour, the later has the higher. */
typedef void peers_frame_fn(struct delivery *d, u64 from, const struct control_frame *frame,
			    u64 version);

/* Takes what follows the first byte of a segment. Returns false if that is malformed. */
bool peers_receive(struct delivery *d, u64 from, struct decoder segment, peers_frame_fn *on_frame);

/* Sends all that waits for this neighbour. */
void peers_piggyback(struct delivery *d, u64 epoch);

/* Sends what can wait no longer. Returns when to be called next. */
u64 peers_run(struct delivery *d);

void peers_free(struct delivery *d);

#endif
