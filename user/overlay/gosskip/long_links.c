// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/long_links.h"

#include <stdlib.h>

#include "overlay/gosskip/level0.h"

#define MAX_LEVELS 32

/* While there are so many neighbours, no long link is made to a host that is not one of them. */
#define MAX_LONG_NEIGHBOURS 256

/* The records that a node sends and the skip nodes that it visits in a round, at most. */
#define ROUND_RECORDS 64
#define ROUND_SKIP_NODES 256

/* An unchanged list is repeated after so many periods, and each wait is four times the last. */
#define REPEAT_PERIODS 4
#define MAX_REPEATS 3

/*
 * Whether to make this level's optional long link, which has the report's probability p. The draw
 * depends only on position and level, so that links do not come and go.
 */
static bool takes_link(const struct gosskip *g, const struct skip_node *snode, unsigned int level)
{
	struct rng rng = { position_hash(&snode->entry->at) + level };

	return rng_unit(&rng) < g->skip_p;
}

static void resize(struct gosskip *g, struct skip_levels *levels, unsigned int count)
{
	for (unsigned int level = count; level < levels->count; level++) {
		for (unsigned int counter = 0; counter < SKIP_MAX_K; counter++)
			entry_assign(g, &levels->all[level].heard[counter], NULL);
		free(levels->all[level].declined);
	}
	if (count > levels->count) {
		levels->all = xreallocarray(levels->all, count, sizeof(*levels->all));
		memset(levels->all + levels->count, 0,
		       (count - levels->count) * sizeof(*levels->all));
	}
	levels->count = (u8)count;
}

/* Finds the skip node that gets this one's gossip at the level. Returns false if there is none. */
static bool find_gossip_target(const struct gosskip *g, const struct skip_node *snode,
			       unsigned int level, struct skip_descriptor *target)
{
	const struct skip_level *below = level ? &snode->levels.all[level - 1] : NULL;
	const struct routing_entry *entry =
		entry_alive(below ? below->heard[g->skip_k - 1] : snode->next);

	if (!entry && !(below && below->declined))
		return false;
	*target = entry ? descriptor_of(entry) : *below->declined;
	return entry != snode->entry;
}

/*
 * Whether x comes after `last` and before the limit, in the direction in which this level's lists
 * run: rightward at odd levels, and leftward at even ones.
 */
static bool goes_on(unsigned int level, const struct skip_position *last,
		    const struct skip_position *x, const struct skip_position *limit)
{
	if (!position_compare(last, limit))
		return false;
	return level % 2 ? position_between(last, x, limit) : position_between(limit, x, last);
}

/* The number of entries before the list, going round the ring, reaches the limit. */
static unsigned int count_short_of(unsigned int level, const struct skip_descriptor *entries,
				   unsigned int n, const struct skip_position *limit)
{
	for (unsigned int counter = 1; counter < n; counter++) {
		struct skip_position last = descriptor_position(&entries[counter - 1]);
		struct skip_position at = descriptor_position(&entries[counter]);

		if (!goes_on(level, &last, &at, limit))
			return counter;
	}
	return n;
}

static void link_to(struct gosskip *g, struct routing_entry **slot,
		    const struct skip_descriptor *descriptor)
{
	struct skip_position at = descriptor_position(descriptor);
	bool known = routing_find(g->routing, &at);

	if (g->neighbours->by_epoch.count >= MAX_LONG_NEIGHBOURS &&
	    at.epoch != g->node->self.epoch && !map_get(&g->neighbours->by_epoch, at.epoch))
		return;
	if (entry_assign_descriptor(g, slot, descriptor) && !known)
		level0_verify(g, *slot);
}

/*
 * Makes links from a list that has arrived (figure 2a of the report). The levels end at the first
 * one whose list goes round the ring, past this skip node or past its link on the other side.
 */
static void hear(struct gosskip *g, struct skip_node *snode, unsigned int level,
		 const struct skip_descriptor *entries, unsigned int n)
{
	struct skip_levels *levels = &snode->levels;
	unsigned int kept = count_short_of(level, entries, n, &snode->entry->at);
	bool outermost = level && kept == 1;
	struct skip_descriptor opposite;

	resize(g, levels, MAX(levels->count, level + 1));

	/*
	 * A list of one does not show how far away its sender is, so keep the link if there is one.
	 */
	if (n == 1 && (level + 1 < levels->count || levels->all[level].heard[0]))
		outermost = false;
	if (find_gossip_target(g, snode, level, &opposite))
		kept = count_short_of(level, entries, kept,
				      &(struct skip_position){ opposite.key, opposite.host.epoch });
	if (kept < n)
		resize(g, levels, level + 1);

	/* A list with fewer than k entries does not show whether the ring closes here. */
	if (n < g->skip_k && kept == n && levels->capped && level + 1 == levels->count)
		return;
	if (level + 1 == levels->count) {
		free(levels->outermost);
		levels->outermost = outermost ? xmemdup(entries, sizeof(*entries)) : NULL;
		levels->capped = kept < n;
	}
	free(levels->all[level].declined);
	levels->all[level].declined = NULL;
	for (unsigned int counter = !level; counter < n; counter++) {
		struct routing_entry **slot = &levels->all[level].heard[counter];

		if (outermost || counter >= kept)
			entry_assign(g, slot, NULL);
		else if (counter + 1 < g->skip_k || takes_link(g, snode, level))
			link_to(g, slot, &entries[counter]);
		else
			levels->all[level].declined = xmemdup(&entries[counter], sizeof(*entries));
	}
}

bool long_links_receive(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	unsigned int level = (unsigned int)get_bounded(d, MAX_LEVELS), n = 1;
	struct skip_descriptor entries[SKIP_MAX_K] = { { .host = from->contact } };
	struct order_key key;
	struct skip_node *snode;

	get_key(d, &key, NULL);
	get_key(d, &entries[0].key, &key);
	enter_list(d);
	for (; d->left && n < SKIP_MAX_K; n++)
		get_descriptor(d, &entries[n], &entries[n - 1].key, from);
	if (!decoder_done(d))
		return false;
	snode = skip_node_find(g, &key);
	if (snode && snode->entry->listed &&
	    !(snode->levels.capped && level >= snode->levels.count))
		hear(g, snode, level, entries, MIN(n, g->skip_k));
	return true;
}

static void put_entries(const struct gosskip *g, struct encoder *e, const struct skip_node *snode,
			unsigned int level)
{
	const struct skip_levels *levels = &snode->levels;
	const struct order_key *base = &snode->entry->at.key;

	if (levels->outermost && level + 1 == levels->count) {
		put_descriptor(e, *levels->outermost, base);
		return;
	}
	for (unsigned int counter = 0; counter + 1 < g->skip_k; counter++) {
		struct routing_entry *entry = entry_alive(
			level || counter ? levels->all[level].heard[counter] : snode->prev);

		if (!entry)
			return;
		put_descriptor(e, descriptor_of(entry), base);
		base = &entry->at.key;
	}
}

static u32 hash_record(const struct encoder *record, u64 epoch)
{
	u64 hash = epoch;

	for (size_t i = 0; i < record->len; i++)
		hash = hash * 1099511628211 + record->buf[i];
	return (u32)mix64(hash);
}

/* Sends the level's list if it is due (figure 2b of the report). Returns whether it was sent. */
static bool gossip(struct gosskip *g, struct skip_node *snode, unsigned int level)
{
	struct skip_level *state = &snode->levels.all[level];
	unsigned int period = 1 + level / 4, silent = (u16)(g->node->round - state->sent_round);
	struct neighbour *host;
	struct skip_descriptor to;
	size_t list;
	u32 hash;
	RECORD(record, RECORD_GOSSIP);

	if (silent < period || !find_gossip_target(g, snode, level, &to))
		return false;
	put_varint(&record, level);
	put_key(&record, &to.key, NULL);
	put_key(&record, &snode->entry->at.key, &to.key);
	list = begin_list(&record);
	put_entries(g, &record, snode, level);
	end_list(&record, list);
	hash = hash_record(&record, to.host.epoch);
	if (hash == state->sent_hash && silent < period * REPEAT_PERIODS << 2 * state->repeats)
		return false;
	host = neighbour_get(g, &to.host);
	if (!host || host->records.n_queued >= NEIGHBOUR_BUSY)
		return false;
	state->repeats = hash == state->sent_hash ? MIN(state->repeats + 1, MAX_REPEATS) : 0;
	state->sent_hash = hash;
	state->sent_round = (u16)g->node->round;
	neighbour_send(g, host, &record);
	return true;
}

/* Returns the number of records sent. */
static unsigned int visit(struct gosskip *g, struct skip_node *snode)
{
	struct skip_levels *levels = &snode->levels;
	unsigned int records = 0;
	struct skip_descriptor target;

	if (!level0_is_linked(snode))
		return 0;
	level0_check_gap(g, snode);
	if (levels->count < MAX_LEVELS && !levels->capped &&
	    find_gossip_target(g, snode, levels->count, &target))
		resize(g, levels, levels->count + 1);
	for (unsigned int level = 0; level < levels->count; level++)
		records += gossip(g, snode, level);
	return records;
}

void long_links_round(struct gosskip *g)
{
	const struct routing_table *own = g->skip_nodes;
	unsigned int records = 0;

	for (size_t n = MIN(own->count, ROUND_SKIP_NODES); n && records < ROUND_RECORDS; n--)
		records += visit(g, own->all[g->gossip_cursor++ % own->count]->snode);
}

void long_links_sweep(struct gosskip *g, struct skip_node *snode)
{
	for (unsigned int level = 0; level < snode->levels.count; level++) {
		struct routing_entry **heard = snode->levels.all[level].heard;

		for (unsigned int counter = 0; counter < SKIP_MAX_K; counter++) {
			if (heard[counter] && heard[counter]->gone)
				entry_assign(g, &heard[counter], NULL);
		}
	}
}

void long_links_free(struct gosskip *g, struct skip_node *snode)
{
	resize(g, &snode->levels, 0);
	free(snode->levels.all);
	free(snode->levels.outermost);
}
