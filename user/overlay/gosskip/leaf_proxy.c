// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/leaf_proxy.h"

#include "overlay/gosskip/core.h"

#define LEAF_BACKLOG (16 * PARTNER_BUSY)

static void send_host(struct gosskip *g, struct place *place)
{
	RECORD(record, RECORD_HOST);

	place->serial = ++g->leaf_proxy.last_serial;
	put_key(&record, &place->entry->at.key, NULL);
	put_varint(&record, place->serial);
	put_shape(&record, &place->shape->shape);
	partner_send(g, g->leaf_proxy.host, &record);
}

static void set_hosted(struct gosskip *g, struct place *place, bool hosted)
{
	g->leaf_proxy.n_hosted += hosted - place->hosted;
	place->hosted = hosted;
}

void leaf_proxy_enter(struct gosskip *g, struct place *place)
{
	place->ready_us = 0;
	send_host(g, place);
}

void leaf_proxy_leave(struct gosskip *g, struct place *place)
{
	RECORD(record, RECORD_VACATE);
	size_t list = begin_list(&record);

	set_hosted(g, place, false);
	put_key(&record, &place->entry->at.key, NULL);
	end_list(&record, list);
	partner_send(g, g->leaf_proxy.host, &record);
}

static void doubt_all(struct gosskip *g)
{
	struct place *place;

	places_for_each(g, place)
		place_doubt(g, place, gosskip_now(g));
}

static void give_notice(struct gosskip *g, struct partner *to)
{
	RECORD(record, RECORD_VACATE);

	partner_send(g, to, &record);
}

/* Without a former parent that answers, there is a hole. */
static void move(struct gosskip *g, const struct contact *parent)
{
	struct leaf_proxy *leaf_proxy = &g->leaf_proxy;
	struct place *place;

	if (leaf_proxy->former || !leaf_proxy->host || !partner_is_sound(leaf_proxy->host)) {
		if (!leaf_proxy->notice_given)
			give_notice(g, leaf_proxy->former);
		give_notice(g, leaf_proxy->host);
		partner_assign(g, &leaf_proxy->former, NULL);
		doubt_all(g);
	} else {
		partner_assign(g, &leaf_proxy->former, leaf_proxy->host);
	}
	leaf_proxy->notice_given = false;
	leaf_proxy->notice_us = NEVER;
	partner_assign(g, &leaf_proxy->host, partner_get(g, parent));
	places_for_each(g, place) {
		set_hosted(g, place, false);
		send_host(g, place);
	}
}

void leaf_proxy_run(struct gosskip *g)
{
	const struct link *parent = leaf_parent(g->node);
	struct leaf_proxy *leaf_proxy = &g->leaf_proxy;

	if (!g->places.all.count)
		partner_assign(g, &leaf_proxy->host, NULL);
	else if (parent &&
		 (!leaf_proxy->host || leaf_proxy->host->contact.epoch != parent->contact.epoch))
		move(g, &parent->contact);
	if (!leaf_proxy->former || leaf_proxy->notice_given)
		return;

	/* An earlier parcel may be past the new place, and have yet to reach the former one. */
	if (leaf_proxy->n_hosted == g->places.all.count)
		leaf_proxy->notice_us =
			earlier(leaf_proxy->notice_us, gosskip_now(g) + GIVE_UP_US + SETTLE_US);
	if (gosskip_now(g) >= leaf_proxy->notice_us) {
		give_notice(g, leaf_proxy->former);
		leaf_proxy->notice_given = true;
	}
}

bool leaf_proxy_receive_news(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct order_key key;
	struct place *place;
	u64 serial, missed;

	get_key(d, &key, NULL);
	serial = get_varint(d);
	missed = get_bounded(d, 2);
	if (d->bad)
		return false;
	place = places_find(g, &key);
	if (!place)
		return true;
	if (missed)
		place_doubt(g, place, gosskip_now(g));
	if (from == g->leaf_proxy.host && serial == place->serial)
		set_hosted(g, place, true);
	place_wake(g, place, gosskip_now(g));
	return true;
}

bool leaf_proxy_receive_parcel(struct gosskip *g, struct partner *from __attribute__((unused)),
			       struct decoder *d)
{
	u8 hops = get_u8(d);
	struct letter letter;

	get_letter(d, &letter);
	if (d->bad)
		return false;

	/* A parcel counts as settled once a parent has it, and one parent may be behind the other.
	 */
	if (g->leaf_proxy.former)
		letter.floor = letter.number - MIN(letter.number, PARCEL_WINDOW);
	if (!arrivals_take(g, &letter, hops + 1))
		doubt_all(g);
	return true;
}

/* It comes after the last parcel that the former parent took on the leaf's behalf. */
bool leaf_proxy_receive_vacated(struct gosskip *g, struct partner *from, struct decoder *d)
{
	if (d->bad)
		return false;
	if (from == g->leaf_proxy.former && g->leaf_proxy.notice_given)
		partner_assign(g, &g->leaf_proxy.former, NULL);
	return true;
}

bool leaf_proxy_deliver(struct gosskip *g, struct partner *leaf, const struct envelope *envelope)
{
	RECORD(record, RECORD_PARCEL);

	if (leaf->records.n_queued >= LEAF_BACKLOG)
		return false;
	put_u8(&record, envelope->hops);
	put_letter(&record, &envelope->letter);
	partner_send(g, leaf, &record);
	return true;
}

void leaf_proxy_tell(struct gosskip *g, const struct gosskip_filter *filter, bool missed)
{
	RECORD(record, RECORD_NEWS);

	put_key(&record, &filter->place->entry->at.key, NULL);
	put_varint(&record, filter->serial);
	put_u8(&record, missed);
	partner_send(g, filter->leaf, &record);
}

static struct gosskip_filter *guest(const struct place *place, const struct partner *leaf)
{
	struct gosskip_filter *filter = place ? LIST_FIRST(&place->filters) : NULL;

	while (filter && filter->leaf != leaf)
		filter = LIST_NEXT(filter, link);
	return filter;
}

bool leaf_proxy_receive_host(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct gosskip_filter *filter;
	struct order_key key;
	struct filter_template shape;
	u64 serial;

	get_key(d, &key, NULL);
	serial = get_varint(d);
	get_shape(d, &shape);
	if (d->bad)
		return false;
	filter = guest(places_find(g, &key), from);
	if (!filter && g->places.n_filters >= MAX_FILTERS) {
		g->stats.refused++;
		return true;
	}
	if (!filter)
		filter = places_add(g, &shape, &key);
	partner_assign(g, &filter->leaf, from);
	filter->serial = serial;
	filter->live = false;
	place_wake(g, filter->place, gosskip_now(g));
	return true;
}

static void evict(struct gosskip *g, const struct place *place, const struct partner *leaf)
{
	struct gosskip_filter *filter = guest(place, leaf);

	if (!filter)
		return;

	/* The leaf may have moved before the place could tell what it has missed. */
	if (filter->live && (place->doubted || !chain_holds(place)))
		leaf_proxy_tell(g, filter, true);
	places_remove(g, filter);
}

static void evict_all(struct gosskip *g, const struct partner *leaf)
{
	struct place *place;

	places_for_each(g, place)
		evict(g, place, leaf);
}

/* With no key it is for all of the leaf's filters, and is answered. */
bool leaf_proxy_receive_vacate(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct order_key key;
	RECORD(record, RECORD_VACATED);

	enter_list(d);
	if (decoder_done(d)) {
		evict_all(g, from);
		partner_send(g, from, &record);
		return true;
	}
	get_key(d, &key, NULL);
	if (!decoder_done(d))
		return false;
	evict(g, places_find(g, &key), from);
	return true;
}

void leaf_proxy_forget(struct gosskip *g, struct partner *partner)
{
	struct leaf_proxy *leaf_proxy = &g->leaf_proxy;
	struct place *place;

	if (!g->node->config.leaf) {
		evict_all(g, partner);
	} else if (partner == leaf_proxy->former) {
		partner_assign(g, &leaf_proxy->former, NULL);
		doubt_all(g);
	} else if (partner == leaf_proxy->host) {
		partner_assign(g, &leaf_proxy->host, NULL);
		places_for_each(g, place)
			set_hosted(g, place, false);
	}
}

void leaf_proxy_free(struct gosskip *g)
{
	partner_assign(g, &g->leaf_proxy.host, NULL);
	partner_assign(g, &g->leaf_proxy.former, NULL);
}
