/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Contacts beyond the links: a fresh random sample of the cluster (Newscast), and a memory of lost
 * neighbours, which are tried for ever because they may only be on the far side of a partition.
 */
#ifndef OVERLAY_PEERS_SAMPLING_H
#define OVERLAY_PEERS_SAMPLING_H

#include "base/contact.h"

#define VIEW_SIZE 20
#define SAMPLES_SENT 10
#define MAX_LOST 16

struct node;

struct sample {
	struct contact contact;
	u64 age_ms;
};

struct sampling {
	struct sample view[VIEW_SIZE];
	struct contact lost[MAX_LOST];
	unsigned int n_view;
	unsigned int n_lost;
	unsigned int next_lost;
};

/* A random node, or NULL. Valid until the next call that takes a contact in. */
const struct contact *sampling_pick(struct node *node);

/* Takes in a node that has just been heard from. */
void sampling_add(struct node *node, const struct contact *contact);
void sampling_remember(struct node *node, const struct contact *contact);

/* Returns the round's random node, or NULL. An eager node exchanges samples with it every time. */
const struct contact *sampling_round(struct node *node, bool eager);

/* What one message brought. */
struct sampled {
	struct sample samples[SAMPLES_SENT];
	unsigned int count;
	bool was_lost; /* its sender was among the lost neighbours */
};

bool sampling_receive(struct node *node, const struct contact *from, struct decoder *d,
		      struct sampled *sampled);

#endif
