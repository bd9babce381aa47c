/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A stream's tree, rooted at its publisher. Polls go down it and merged acks come back, so a
 * publisher hears from its neighbours only. Pulls go up it too. A survey is a poll that builds the
 * tree anew, by Chang's echo algorithm: a node takes the first neighbour that polls it as its
 * parent, and declines the others.
 *
 * Most streams follow their topic's shared tree. Their polls come in band, as a flag on a data
 * datagram, so every node learns of one at once. Each node still repeats the poll in a control
 * frame. If that frame is news to its receiver, the datagram was lost, and from there on down polls
 * and acks are urgent.
 *
 * A steady stream also surveys the spare hops, by distance vector, and its data takes the shortest
 * paths that this finds. A node's depth never grows within a survey, which rules out loops.
 */
#ifndef DELIVERY_TREE_H
#define DELIVERY_TREE_H

#include "delivery/stream.h"

/* A node forgets a tree that has not been polled for this long. */
#define TREE_LIFE_US (30 * SEC)

static inline bool tree_is_live(const struct delivery *d, const struct tree *tree)
{
	return tree->poll.head && d->now_us < tree->polled_us + TREE_LIFE_US;
}

/*
 * A data header has no field for a survey's number, so one that begins in band gets its number from
 * the poll's head. The low 16 bits count the surveys that begin with a control frame after it.
 */
static inline u64 tree_survey_at(u64 head)
{
	return head << 16;
}

/* Starts a poll at the publisher, and writes the stream's route before it returns. */
void tree_start_poll(struct delivery *d, struct stream *s, const struct poll *poll);

void tree_on_poll(struct delivery *d, struct stream *s, u64 from, const struct poll *poll);
void tree_on_datagram(struct delivery *d, struct stream *s, const struct datagram *datagram,
		      u64 from);
void tree_on_ack(struct delivery *d, struct stream *s, u64 from, const struct control_frame *frame,
		 u64 version);
void tree_on_decline(struct stream *s, u64 from, const struct tree_survey *survey);
void tree_on_pull(struct stream *s, u64 from);

/* Polls the branches and keeps the stream's route. Returns NEVER once the tree has lapsed. */
u64 tree_run(struct delivery *d, struct stream *s);

/*
 * Completes this node's own ack and merges the branches into it. The caller fills in the losses,
 * the flags and `all.have`, which is SEQ_LIMIT if there is no subscriber here to wait for. Returns
 * false if the tree has lapsed.
 */
bool tree_gather(struct delivery *d, struct stream *s, struct stream_ack *ack);

/* Sends the merged ack to the parent, if it has changed in a way that the publisher can use. */
void tree_send_ack(struct delivery *d, struct stream *s, struct stream_ack own);

/* Forgets the branches and removes the stream's route. */
void tree_clear(struct delivery *d, struct stream *s);

#endif
