// SPDX-License-Identifier: BSD-2-Clause
/*
 * What neighbours tell each other over their link: their cards, and a word for each feed that the
 * link carries. A record is made when it is sent, so what changes often is sent once.
 */
#include <stdlib.h>

#include "overlay/peers/channel.h"
#include "overlay/select/social.h"

#define WORD_MAX_BYTES (1 + 8 + 4 + 3)
#define COURSE_SHIFT 4

/* In a record's first byte, in place of a word's flags and course. */
#define RECORD_CARD 0x80
#define RECORD_BONDED 0x01

#define HAS_SUPPLY (STRAND_FED | STRAND_PUSH)

struct record_in {
	u8 head;
	u8 worth;
	u64 feed;
	struct word word;
	struct card card;
	u32 marks[MAX_MARKS];
};

static struct associate *associate_of(struct link *link)
{
	if (!link->guest)
		link->guest = xcalloc(1, sizeof(struct associate));
	return link->guest;
}

struct strand *exchange_strand(struct feed *feed, struct link *link)
{
	struct strand *strand = feed->strands;

	while (strand && strand->slot != link->slot)
		strand = strand->next;
	if (strand)
		return strand;
	strand = xmalloc(sizeof(*strand));
	*strand = (struct strand){ .next = feed->strands, .feed = feed, .slot = link->slot };
	feed->strands = strand;
	associate_of(link)->n_strands++;
	return strand;
}

void exchange_prune(struct select *s, struct feed *feed)
{
	for (struct strand **at = &feed->strands, *strand; (strand = *at);) {
		if (strand->mine.flags || strand->theirs.flags || strand->queued) {
			at = &strand->next;
			continue;
		}
		*at = strand->next;
		associate_of(slot_link(s, strand->slot))->n_strands--;
		free(strand);
	}
}

static bool same_word(const struct word *a, const struct word *b)
{
	return a->flags == b->flags && a->course.kind == b->course.kind &&
	       a->course.waypoint == b->course.waypoint && a->supply.tag == b->supply.tag &&
	       a->supply.cost == b->supply.cost;
}

void exchange_say(struct select *s, struct strand *strand, const struct word *word)
{
	struct associate *associate;
	struct link *link;

	if (same_word(&strand->mine, word))
		return;
	strand->mine = *word;
	if (strand->queued)
		return;
	link = slot_link(s, strand->slot);
	associate = link->guest;
	strand->queued = true;
	strand->next_queued = NULL;
	*(associate->queue ? &associate->queue_tail->next_queued : &associate->queue) = strand;
	associate->queue_tail = strand;
	channel_kick_guest(s->node, link);
}

void exchange_owe_card(struct select *s, struct link *link)
{
	if (!link->up || link->leaf)
		return;
	associate_of(link)->owed_card = true;
	channel_kick_guest(s->node, link);
}

static void put_card(struct select *s, struct encoder *e, const struct link *link)
{
	const struct bond *bond = bonds_find(s, mark_of(link->contact.id));
	bool bonded = bond && bond->epoch == link->contact.epoch;

	put_u8(e, RECORD_CARD | (bonded ? RECORD_BONDED : 0));
	put_u8(e, bonded ? bond->worth : 0);
	card_put(e, s->announced || s->bonds.count ? select_card(s) : &(struct card){ 0 });
}

static void put_word(struct encoder *e, u64 feed, const struct word *word)
{
	put_u8(e, word->flags | word->course.kind << COURSE_SHIFT);
	put_u64(e, feed);
	if (word->course.kind != WAY_RING)
		put_u32(e, word->course.waypoint);
	if (word->flags & HAS_SUPPLY) {
		put_u16(e, word->supply.tag);
		put_u8(e, word->supply.cost);
	}
}

static void get_feed_record(struct decoder *d, struct record_in *record)
{
	struct word *word = &record->word;

	record->head = get_u8(d);
	if (record->head & RECORD_CARD) {
		record->worth = get_u8(d);
		card_get(d, &record->card, record->marks);
		return;
	}
	*word = (struct word){ .flags = record->head & STRAND_FLAGS,
			       .course.kind = record->head >> COURSE_SHIFT };
	record->feed = get_u64(d);
	if (word->course.kind != WAY_RING)
		word->course.waypoint = get_u32(d);
	if (word->flags & HAS_SUPPLY) {
		word->supply.tag = get_u16(d);
		word->supply.cost = get_u8(d);
	}
	d->bad |= word->course.kind >= WAY_KINDS || word->supply.cost > MAX_COST ||
		  (word->flags & STRAND_PUSH && !word->supply.tag);
}

static bool fill(struct node *node, struct link *link, struct encoder *e)
{
	struct associate *associate = link->guest;
	struct select *s = node->select;
	struct strand *strand;

	if (associate->owed_card)
		put_card(s, e, link);
	associate->owed_card = false;
	while ((strand = associate->queue) && encoder_room(e) >= WORD_MAX_BYTES) {
		associate->queue = strand->next_queued;
		strand->queued = false;
		put_word(e, strand->feed->id, &strand->mine);

		/* An answer lapses with the request, so that it does not meet the next one. */
		if (!(strand->mine.flags & STRAND_JOIN))
			strand->theirs.flags &= ~STRAND_FED;
		if (!(strand->mine.flags & STRAND_PUSH))
			strand->theirs.flags &= ~STRAND_ROOTED;
		if (!strand->mine.flags && !strand->theirs.flags)
			feed_touch(s, strand->feed);
	}
	return !associate->queue;
}

static bool check(struct decoder records)
{
	struct record_in record;

	while (records.left && !records.bad)
		get_feed_record(&records, &record);
	return !records.bad;
}

static void apply_card(struct select *s, struct link *link, const struct record_in *record)
{
	struct associate *associate = associate_of(link);

	s->relinked |= !associate->card.room != !record->card.room;
	card_copy(&associate->card, &record->card);
	associate->bonded = record->head & RECORD_BONDED;
	associate->worth = record->worth;
}

static void apply_word(struct select *s, struct link *link, struct record_in *record)
{
	struct word *word = &record->word;
	struct strand *strand;
	struct feed *feed;
	bool redirected;

	/* A leaf relays for nobody. */
	if (s->node->config.leaf)
		word->flags &= STRAND_FED | STRAND_ROOTED;
	if (link->leaf)
		word->flags &= record->feed == link->contact.id ? STRAND_PUSH : STRAND_JOIN;
	feed = word->flags & (STRAND_JOIN | STRAND_PUSH) ? feeds_get(s, record->feed, false)
							 : map_get(&s->feeds, record->feed);
	if (!feed)
		return;
	strand = exchange_strand(feed, link);
	redirected = (strand->theirs.flags ^ word->flags) & STRAND_JOIN ||
		     strand->theirs.course.kind != word->course.kind ||
		     strand->theirs.course.waypoint != word->course.waypoint;

	/* The other end has dropped the answer to a request that it has taken back. */
	if (!(word->flags & STRAND_JOIN))
		strand->mine.flags &= ~STRAND_FED;
	if (!(word->flags & STRAND_PUSH))
		strand->mine.flags &= ~STRAND_ROOTED;
	strand->theirs = *word;
	feed->review |= redirected && !feed->owner;
	feed_touch(s, feed);
}

static void apply(struct node *node, struct link *link, struct decoder records)
{
	struct select *s = select_wake(node);
	struct record_in record;

	while (records.left) {
		get_feed_record(&records, &record);
		if (!(record.head & RECORD_CARD))
			apply_word(s, link, &record);
		else if (!link->leaf && !node->config.leaf)
			apply_card(s, link, &record);
	}
}

static void up(struct node *node, struct link *link)
{
	struct select *s = node->select;

	if (!node->has_feeds)
		return;
	s->relinked = s->rerouted = true;
	if (s->announced || link->wants & WANT_BOND)
		exchange_owe_card(s, link);
}

static void cut_strands(struct select *s, const struct link *link)
{
	struct feed *feed;

	map_for_each(&s->feeds, feed) {
		for (struct strand *strand = feed->strands; strand; strand = strand->next) {
			if (strand->slot != link->slot)
				continue;
			strand->mine.flags = strand->theirs.flags = 0;
			strand->queued = false;
			exchange_prune(s, feed);
			feed_review(s, feed);
			break;
		}
	}
}

static void down(struct node *node, struct link *link)
{
	struct associate *associate = link->guest;
	struct select *s = node->select;

	if (!node->has_feeds)
		return;
	s->relinked = s->rerouted = true;
	if (!link->retiring && !link->leaf)
		circle_lose(s, &link->contact);
	if (!associate)
		return;
	if (associate->n_strands)
		cut_strands(s, link);
	card_clear(&associate->card);
	free(associate);
}

static bool in_use(const struct link *link)
{
	const struct associate *associate = link->guest;

	return associate && associate->n_strands;
}

const struct link_user exchange_link_guest = {
	.up = up,
	.down = down,
	.in_use = in_use,
	.fill = fill,
	.check = check,
	.apply = apply,
};
