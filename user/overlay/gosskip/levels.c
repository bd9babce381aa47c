// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/levels.h"

#include <stdlib.h>

#include "overlay/gosskip/core.h"

#define MAX_LEVELS 32

/* No long link is made to a further node while there are so many partners. */
#define MAX_LONG_PARTNERS 256

/* What a node spends in a round, however many places it has. */
#define ROUND_RECORDS 64
#define ROUND_PLACES 256

/* What has not changed is said again after so many of its level's periods, then ever more rarely.
 */
#define REPEAT_PERIODS 4
#define MAX_REPEATS 3

static unsigned int skip_k(const struct gosskip *g)
{
	return CLAMP(g->node->config.rules.skip_k, 2, SKIP_MAX_K);
}

/* The same draw every time, or links would come and go. */
static bool takes_link(const struct gosskip *g, const struct place *place, unsigned int level)
{
	struct rng rng = { position_hash(&place->entry->at) + level };
	double p = g->node->config.rules.skip_p;

	return p <= 0 || rng_unit(&rng) < p;
}

static void resize(struct gosskip *g, struct levels *levels, unsigned int count)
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

/* Whom the place tells at this level. Returns false if nobody. */
static bool find_listener(const struct gosskip *g, const struct place *place, unsigned int level,
			  struct lead *listener)
{
	const struct level *below = level ? &place->levels.all[level - 1] : NULL;
	const struct routing_entry *entry =
		entry_alive(below ? below->heard[skip_k(g) - 1] : place->next);

	if (!entry && !(below && below->declined))
		return false;
	*listener = entry ? lead_of(entry) : *below->declined;
	return entry != place->entry;
}

/* Whether x lies further than `last` on the side that this level hears from, short of the limit. */
static bool goes_on(unsigned int level, const struct position *last, const struct position *x,
		    const struct position *limit)
{
	if (!position_compare(last, limit))
		return false;
	return level % 2 ? position_between(last, x, limit) : position_between(limit, x, last);
}

/* How many of the entries come before the ring closes at the limit. */
static unsigned int count_short_of(unsigned int level, const struct lead *entries, unsigned int n,
				   const struct position *limit)
{
	for (unsigned int counter = 1; counter < n; counter++) {
		struct position last = lead_position(&entries[counter - 1]);
		struct position at = lead_position(&entries[counter]);

		if (!goes_on(level, &last, &at, limit))
			return counter;
	}
	return n;
}

static void link_to(struct gosskip *g, struct routing_entry **slot, const struct lead *lead)
{
	struct position at = lead_position(lead);
	bool known = routing_find(&g->routing, &at);

	if (g->partners.by_epoch.count >= MAX_LONG_PARTNERS && at.epoch != g->node->self.epoch &&
	    !map_get(&g->partners.by_epoch, at.epoch))
		return;
	if (entry_assign_lead(g, slot, lead) && !known)
		chain_verify(g, *slot);
}

/* Links stop where the next would reach past the one that this level has on the other side. */
static void hear(struct gosskip *g, struct place *place, unsigned int level,
		 const struct lead *entries, unsigned int n)
{
	struct levels *levels = &place->levels;
	unsigned int kept = count_short_of(level, entries, n, &place->entry->at);
	bool outermost = level && kept == 1;
	struct lead opposite;

	resize(g, levels, MAX(levels->count, level + 1));

	/* A sender that comes alone is not linked to until its list shows where it lies. */
	if (n == 1 && (level + 1 < levels->count || levels->all[level].heard[0]))
		outermost = false;
	if (find_listener(g, place, level, &opposite))
		kept = count_short_of(level, entries, kept,
				      &(struct position){ opposite.key, opposite.host.epoch });
	if (kept < n)
		resize(g, levels, level + 1);

	/* A list that ends early says nothing of whether the ring closes. */
	if (n < skip_k(g) && kept == n && levels->capped && level + 1 == levels->count)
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
		else if (counter + 1 < skip_k(g) || takes_link(g, place, level))
			link_to(g, slot, &entries[counter]);
		else
			levels->all[level].declined = xmemdup(&entries[counter], sizeof(*entries));
	}
}

bool levels_receive(struct gosskip *g, struct partner *from, struct decoder *d)
{
	unsigned int level = (unsigned int)get_bounded(d, MAX_LEVELS), n = 1;
	struct lead entries[SKIP_MAX_K] = { { .host = from->contact } };
	struct order_key key;
	struct place *place;

	get_key(d, &key, NULL);
	get_key(d, &entries[0].key, &key);
	enter_list(d);
	for (; d->left && n < SKIP_MAX_K; n++)
		get_lead(d, &entries[n], &entries[n - 1].key, from);
	if (!decoder_done(d))
		return false;
	place = places_find(g, &key);
	if (place && place->entry->listed &&
	    !(place->levels.capped && level >= place->levels.count))
		hear(g, place, level, entries, MIN(n, skip_k(g)));
	return true;
}

static void put_entries(const struct gosskip *g, struct encoder *e, const struct place *place,
			unsigned int level)
{
	const struct levels *levels = &place->levels;
	const struct order_key *base = &place->entry->at.key;

	if (levels->outermost && level + 1 == levels->count) {
		put_lead(e, *levels->outermost, base);
		return;
	}
	for (unsigned int counter = 0; counter + 1 < skip_k(g); counter++) {
		struct routing_entry *entry = entry_alive(
			level || counter ? levels->all[level].heard[counter] : place->prev);

		if (!entry)
			return;
		put_lead(e, lead_of(entry), base);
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

/* Returns whether there was anything to say. */
static bool gossip(struct gosskip *g, struct place *place, unsigned int level)
{
	struct level *state = &place->levels.all[level];
	unsigned int period = 1 + level / 4, silent = (u16)(g->node->round - state->told_round);
	struct partner *host;
	struct lead to;
	size_t list;
	u32 hash;
	RECORD(record, RECORD_GOSSIP);

	if (silent < period || !find_listener(g, place, level, &to))
		return false;
	put_varint(&record, level);
	put_key(&record, &to.key, NULL);
	put_key(&record, &place->entry->at.key, &to.key);
	list = begin_list(&record);
	put_entries(g, &record, place, level);
	end_list(&record, list);
	hash = hash_record(&record, to.host.epoch);
	if (hash == state->told && silent < period * REPEAT_PERIODS << 2 * state->repeats)
		return false;
	host = partner_get(g, &to.host);
	if (!host || host->records.n_queued >= PARTNER_BUSY)
		return false;
	state->repeats = hash == state->told ? MIN(state->repeats + 1, MAX_REPEATS) : 0;
	state->told = hash;
	state->told_round = (u16)g->node->round;
	partner_send(g, host, &record);
	return true;
}

static unsigned int visit(struct gosskip *g, struct place *place)
{
	struct levels *levels = &place->levels;
	unsigned int records = 0;
	struct lead listener;

	if (!chain_holds(place))
		return 0;
	chain_inspect(g, place);
	if (levels->count < MAX_LEVELS && !levels->capped &&
	    find_listener(g, place, levels->count, &listener))
		resize(g, levels, levels->count + 1);
	for (unsigned int level = 0; level < levels->count; level++)
		records += gossip(g, place, level);
	return records;
}

void levels_round(struct gosskip *g)
{
	struct places *places = &g->places;
	unsigned int records = 0;

	for (size_t n = MIN(places->all.count, ROUND_PLACES); n && records < ROUND_RECORDS; n--)
		records += visit(g, places->all.all[places->cursor++ % places->all.count]->place);
}

void levels_sweep(struct gosskip *g, struct place *place)
{
	for (unsigned int level = 0; level < place->levels.count; level++) {
		struct routing_entry **heard = place->levels.all[level].heard;

		for (unsigned int counter = 0; counter < SKIP_MAX_K; counter++) {
			if (heard[counter] && heard[counter]->gone)
				entry_assign(g, &heard[counter], NULL);
		}
	}
}

void levels_free(struct gosskip *g, struct place *place)
{
	resize(g, &place->levels, 0);
	free(place->levels.all);
	free(place->levels.outermost);
}
