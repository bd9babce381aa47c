/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Notices that a partition has ended, so that filters are warned of events that they may have
 * missed.
 *
 * Normally the skip node that acknowledged a range on the other side gives that warning (see
 * level0_mark_acked()), but it may have left by then. So a node also warns its own filters when one
 * of several peers that fell silent together is back. If only a few nodes were cut off, most of a
 * large cluster never notices. Those few then announce the loss to everyone, if they settled events
 * while they were apart.
 */
#ifndef OVERLAY_GOSSKIP_PARTITIONS_H
#define OVERLAY_GOSSKIP_PARTITIONS_H

#include "overlay/gosskip/core.h"

#define MAX_ABSENT 16

struct partitions {
	struct absence {
		u64 epoch; /* of a peer that fell silent; 0 once it is back */
		u64 lost_us;
		bool shared;	   /* another peer fell silent at about the same time */
		bool outnumbering; /* the silent peers were more than the links that were left */
	} absent[MAX_ABSENT];	   /* a new entry replaces the oldest */
	unsigned int n_lost;
	u64 settled_us; /* when this node last sent an ack, or completed a transfer */
	u64 merged_us;	/* no new skip node goes live before this, as two rings may be merging */
};

/* Whether the node has no usable link left. */
bool partitions_is_cut_off(const struct node *node);

/* Warns all of this node's filters, once the rings have had time to merge. */
void partitions_warn_all(struct gosskip *g);

/* A peer has fallen silent, or has been heard. Both do nothing on a node without GosSkip. */
void partitions_on_silence(struct node *node, u64 epoch);
void partitions_on_message(struct node *node, u64 epoch);

#endif
