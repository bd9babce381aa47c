// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/partitions.h"

#include "overlay/gosskip/core.h"

/* Links that one fault has cut end within so many rounds of each other. */
#define TOGETHER_ROUNDS 4

/* The time that two rings take to become one. */
#define MERGE_ROUNDS 4

void partitions_on_silence(struct node *node, u64 epoch)
{
	struct partitions *p = node->gosskip ? &node->gosskip->partitions : NULL;
	struct absence absence = { .epoch = epoch, .lost_us = node->now_us };

	if (!p)
		return;
	for (struct absence *other = p->absent; other < p->absent + MAX_ABSENT; other++) {
		if (other->epoch && other->epoch != epoch &&
		    !rounds_past(node, other->lost_us, TOGETHER_ROUNDS))
			other->shared = absence.shared = true;
	}
	p->absent[p->n_lost++ % MAX_ABSENT] = absence;
}

void partitions_doubt_all(struct gosskip *g)
{
	u64 until_us = gosskip_now(g) + rounds_us(g->node, MERGE_ROUNDS) + SETTLE_US;
	struct place *place;

	g->partitions.merged_us = until_us;
	places_for_each(g, place) {
		if (place->live)
			place_doubt(g, place, until_us);
	}
}

void partitions_on_message(struct node *node, u64 epoch)
{
	struct partitions *p = node->gosskip ? &node->gosskip->partitions : NULL;

	for (unsigned int i = 0; p && i < MIN(p->n_lost, MAX_ABSENT); i++) {
		if (p->absent[i].epoch != epoch)
			continue;
		p->absent[i].epoch = 0;
		if (p->absent[i].shared)
			partitions_doubt_all(node->gosskip);
	}
}
