// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/leaf_filters.h"

#include "overlay/gosskip/dedup.h"
#include "overlay/gosskip/template.h"
#include "overlay/gosskip/template_table.h"

static void send_subscribe(struct gosskip *g, struct skip_node *snode)
{
	RECORD(record, RECORD_SUBSCRIBE);

	snode->serial = ++g->leaf->last_serial;
	put_key(&record, &snode->entry->at.key, NULL);
	put_varint(&record, snode->serial);
	put_template(&record, &snode->template->template);
	neighbour_send(g, g->leaf->host, &record);
}

static void set_hosted(struct gosskip *g, struct skip_node *snode, bool hosted)
{
	g->leaf->n_hosted += hosted - snode->hosted;
	snode->hosted = hosted;
}

void leaf_filters_subscribe(struct gosskip *g, struct skip_node *snode)
{
	snode->ready_us = 0;
	send_subscribe(g, snode);
}

void leaf_filters_unsubscribe(struct gosskip *g, struct skip_node *snode)
{
	RECORD(record, RECORD_UNSUBSCRIBE);
	size_t list = begin_list(&record);

	set_hosted(g, snode, false);
	put_key(&record, &snode->entry->at.key, NULL);
	end_list(&record, list);
	neighbour_send(g, g->leaf->host, &record);
}

static void warn_all(struct gosskip *g)
{
	struct skip_node *snode;

	skip_nodes_for_each(g, snode)
		skip_node_warn(g, snode, gosskip_now(g));
}

static void unsubscribe_all(struct gosskip *g, struct neighbour *to)
{
	RECORD(record, RECORD_UNSUBSCRIBE);

	neighbour_send(g, to, &record);
}

/*
 * Subscribes at a new parent. Nothing is missed if the present parent still answers and no earlier
 * move is under way. Otherwise the filters are warned.
 */
static void move(struct gosskip *g, const struct contact *parent)
{
	struct leaf_filters *leaf = g->leaf;
	struct skip_node *snode;

	if (leaf->former || !leaf->host || !neighbour_is_responsive(leaf->host)) {
		if (!leaf->released)
			unsubscribe_all(g, leaf->former);
		unsubscribe_all(g, leaf->host);
		neighbour_assign(g, &leaf->former, NULL);
		warn_all(g);
	} else {
		neighbour_assign(g, &leaf->former, leaf->host);
	}
	leaf->released = false;
	leaf->release_us = NEVER;
	neighbour_assign(g, &leaf->host, neighbour_get(g, parent));
	skip_nodes_for_each(g, snode) {
		set_hosted(g, snode, false);
		send_subscribe(g, snode);
	}
}

void leaf_filters_run(struct gosskip *g)
{
	const struct link *parent = leaf_parent(g->node);
	struct leaf_filters *leaf = g->leaf;

	if (!g->skip_nodes->count)
		neighbour_assign(g, &leaf->host, NULL);
	else if (parent && (!leaf->host || leaf->host->contact.epoch != parent->contact.epoch))
		move(g, &parent->contact);
	if (!leaf->former || leaf->released)
		return;

	/*
	 * An event may have passed the new skip node before that was live, and its publisher may
	 * still be trying to reach the former one. So wait until publishers have given up.
	 */
	if (leaf->n_hosted == g->skip_nodes->count)
		leaf->release_us =
			earlier(leaf->release_us, gosskip_now(g) + GIVE_UP_US + SETTLE_US);
	if (gosskip_now(g) >= leaf->release_us) {
		unsubscribe_all(g, leaf->former);
		leaf->released = true;
	}
}

bool leaf_filters_receive_status(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct order_key key;
	struct skip_node *snode;
	u64 serial, missed;

	get_key(d, &key, NULL);
	serial = get_varint(d);
	missed = get_bounded(d, 2);
	if (d->bad)
		return false;
	snode = skip_node_find(g, &key);
	if (!snode)
		return true;
	if (missed)
		skip_node_warn(g, snode, gosskip_now(g));
	if (from == g->leaf->host && serial == snode->serial)
		set_hosted(g, snode, true);
	skip_node_wake(g, snode, gosskip_now(g));
	return true;
}

bool leaf_filters_receive_event(struct gosskip *g, struct neighbour *from __attribute__((unused)),
				struct decoder *d)
{
	u8 hops = get_u8(d);
	struct spread_event event;

	get_spread_event(d, &event);
	if (d->bad)
		return false;

	/*
	 * An event is settled once a parent has it, so one parent may report as settled what the
	 * other has yet to pass down. During a move, keep the window as far back as it goes.
	 */
	if (g->leaf->former)
		event.settled = event.number - MIN(event.number, SPREAD_WINDOW);
	if (!dedup_deliver(g, &event, hops + 1))
		warn_all(g);
	return true;
}

/*
 * Records arrive in order, so this one follows the last event that the former parent took for us.
 */
bool leaf_filters_receive_unsubscribed(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	if (d->bad)
		return false;
	if (from == g->leaf->former && g->leaf->released)
		neighbour_assign(g, &g->leaf->former, NULL);
	return true;
}

void leaf_filters_forget(struct gosskip *g, struct neighbour *neighbour)
{
	struct leaf_filters *leaf = g->leaf;
	struct skip_node *snode;

	if (neighbour == leaf->former) {
		neighbour_assign(g, &leaf->former, NULL);
		warn_all(g);
	} else if (neighbour == leaf->host) {
		neighbour_assign(g, &leaf->host, NULL);
		skip_nodes_for_each(g, snode)
			set_hosted(g, snode, false);
	}
}

void leaf_filters_free(struct gosskip *g)
{
	neighbour_assign(g, &g->leaf->host, NULL);
	neighbour_assign(g, &g->leaf->former, NULL);
}
