/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A stream's tree, rooted at its publisher. Polls go down it and merged reports come back, so a
 * publisher hears from its neighbours only, and pulls go up it. This is Chang's echo algorithm, and
 * each run of it is a survey.
 *
 * Most streams follow their topic's shared tree. Their polls come in band, as a flag on a datagram,
 * so every node learns of one at once, and its own poll to the next only makes sure of that. A poll
 * that is news shows that the datagram was lost, and from there on down all is urgent.
 *
 * A steady stream surveys the spare hops too, by distance vector, and its data takes the shortest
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

/* The number of a survey that begins in band. Those that begin with a note count on from it. */
static inline u64 tree_survey_at(u64 head)
{
	return head << 16;
}

/* At the publisher. The stream's route is written when it returns. */
void tree_start_poll(struct delivery *d, struct stream *s, const struct poll *poll);

void tree_on_poll(struct delivery *d, struct stream *s, u64 from, const struct poll *poll);
void tree_on_datagram(struct delivery *d, struct stream *s, const struct datagram *datagram,
		      u64 from);
void tree_on_ack(struct delivery *d, struct stream *s, u64 from, const struct ack_frame *frame,
		 u64 version);
void tree_on_decline(struct stream *s, u64 from, const struct tree_survey *survey);
void tree_on_pull(struct stream *s, u64 from);

/* Polls the branches and keeps the stream's route. Returns NEVER once the tree has lapsed. */
u64 tree_run(struct delivery *d, struct stream *s);

/*
 * Completes this node's own ack and merges the branches into it. The caller gives `all.have`, which
 * is SEQ_LIMIT with no subscriber to wait for, the losses and the flags. False if the tree has
 * lapsed.
 */
bool tree_gather(struct delivery *d, struct stream *s, struct stream_ack *ack);

/* Tells the parent, if anything has changed that it has a use for. */
void tree_send_ack(struct delivery *d, struct stream *s, struct stream_ack own);

/* Forgets the branches and removes the stream's route. */
void tree_clear(struct delivery *d, struct stream *s);

#endif
