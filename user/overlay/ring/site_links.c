// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/ring/site_links.h"

#include "overlay/peers/node.h"
#include "overlay/ring/find.h"

/* A node links to its own site and to those with the lowest labels. Lookups find the others. */
#define MAX_SITES 16

#define GOSSIP_ROUNDS 8
#define ENTRY_MAX_BYTES (4 + 16 + ADDR_MAX_BYTES)

/* The links that lie next to one id in each site. */
struct site_table {
	u64 id;
	unsigned int count;
	struct site_row {
		u32 label;
		struct link *beside[2];
	} rows[MAX_SITES + 1]; /* the spare one holds the row that falls off the end */
};

/* Rows are sorted by this: the node's own site, and then the others by label. */
static u32 site_order(const struct node *node, u32 label)
{
	return label == node->sites.label ? 0 : MAX(label, 1);
}

/* Finds or adds the site's row. NULL if the table is full of sites that sort before it. */
static struct site_row *table_row(const struct node *node, struct site_table *table, u32 label)
{
	unsigned int at = 0;

	while (at < table->count && table->rows[at].label != label &&
	       site_order(node, table->rows[at].label) <= site_order(node, label))
		at++;
	if (at == MAX_SITES)
		return NULL;
	if (at == table->count || table->rows[at].label != label) {
		memmove(&table->rows[at + 1], &table->rows[at],
			(table->count - at) * sizeof(*table->rows));
		table->rows[at] = (struct site_row){ .label = label };
		table->count = MIN(table->count + 1, MAX_SITES);
	}
	return &table->rows[at];
}

static bool is_nearer(const struct site_table *table, const struct site_row *row, u64 id,
		      enum side side)
{
	return !row->beside[side] ||
	       ring_offset(id, table->id, side) <
		       ring_offset(row->beside[side]->contact.id, table->id, side);
}

static void table_add(const struct node *node, struct site_table *table, struct link *link)
{
	struct site_row *row = table_row(node, table, link->site);

	for (enum side side = BEFORE; row && side <= AFTER; side++) {
		if (is_nearer(table, row, link->contact.id, side))
			row->beside[side] = link;
	}
}

static bool is_fit(const struct link *link)
{
	return link_is_sound(link) && !link->tunnel && !link->slow;
}

static void table_make(const struct node *node, struct site_table *table, u64 id)
{
	struct link *link;

	table->id = id;
	table->count = 0;
	links_for_each(&node->links, link) {
		if (is_fit(link) && link->contact.id != id)
			table_add(node, table, link);
	}
}

static bool table_holds(const struct site_table *table, const struct link *link)
{
	for (const struct site_row *row = table->rows; row < table->rows + table->count; row++) {
		if (row->beside[BEFORE] == link || row->beside[AFTER] == link)
			return true;
	}
	return false;
}

static void put_entry(struct encoder *e, const struct link *link)
{
	if (encoder_room(e) < ENTRY_MAX_BYTES)
		return;
	put_u32(e, link->site);
	put_contact(e, &link->contact);
}

/* Tells a neighbour which of this node's links lie next to it in each site. `asks` gets a reply. */
static void tell(struct node *node, const struct contact *to, bool asks)
{
	struct site_table table;
	size_t list;
	MESSAGE(msg, MSG_SITES);

	table_make(node, &table, to->id);
	put_u8(&msg, asks);
	list = begin_list(&msg);
	for (const struct site_row *row = table.rows; row < table.rows + table.count; row++) {
		put_entry(&msg, row->beside[BEFORE]);
		if (row->beside[AFTER] != row->beside[BEFORE])
			put_entry(&msg, row->beside[AFTER]);
	}
	end_list(&msg, list);
	node_send(node, to, &msg);
}

/* Opens a link to a nearer node. It enters the table at once, so no worse one is opened too. */
static void consider(struct node *node, struct site_table *table, u32 label,
		     const struct contact *contact)
{
	const struct site_row *row = table_row(node, table, label);
	struct link *link;

	if (!row || links_find(&node->links, contact->epoch) ||
	    !(is_nearer(table, row, contact->id, BEFORE) ||
	      is_nearer(table, row, contact->id, AFTER)))
		return;
	link = links_want(node, contact, WANT_SITE);
	if (link) {
		link->site = label;
		table_add(node, table, link);
		reach_watch(node, contact);
	}
}

bool site_links_receive(struct node *node, const struct contact *from, struct decoder *d)
{
	bool asks = get_u8(d);
	struct site_table table;
	struct decoder entries;
	struct contact contact;
	struct link *link;

	enter_list(d);
	for (entries = *d; d->left && !d->bad;) {
		get_bytes(d, sizeof(u32));
		get_contact(d, &contact, from);
	}
	if (!decoder_done(d))
		return false;
	if (asks)
		tell(node, from, false);
	if (node->sites.slow)
		return true;
	table_make(node, &table, node->self.id);
	links_for_each(&node->links, link) {
		if (!link->up && link->wants & WANT_SITE && !link_is_late(node, link))
			table_add(node, &table, link);
	}
	while (entries.left) {
		u32 label = get_u32(&entries);

		get_contact(&entries, &contact, from);
		consider(node, &table, label, &contact);
	}
	return true;
}

static u64 own_gap(const struct node *node, const struct site_table *table)
{
	const struct site_row *row = table->rows;

	if (!table->count || row->label != node->sites.label)
		return 0;
	return ring_mean_gap(row->beside[BEFORE]->contact.id, node->self.id,
			     row->beside[AFTER]->contact.id);
}

void site_links_update(struct node *node)
{
	struct site_links *state = node->site_links;
	bool takes_part = node->sites.mixed && !node->sites.slow, changed = false;
	struct site_table table = { 0 };
	struct link *link;

	if (!takes_part && !state->any)
		return;
	if (takes_part)
		table_make(node, &table, node->self.id);
	state->gap = own_gap(node, &table);
	state->any = false;
	links_for_each(&node->links, link)
		changed |= link->up && table_holds(&table, link) != link->site_neighbour;
	links_for_each(&node->links, link) {
		bool held = table_holds(&table, link);

		state->any |= held || link->wants & WANT_SITE;
		if (!link->up)
			continue;

		/* A new neighbour may know a nearer node, and an old one learns who replaced it. */
		if (link_is_sound(link) && (held != link->site_neighbour ||
					    (changed && held && link_is_local(node, link))))
			tell(node, &link->contact, true);
		link->site_neighbour = held;
		link_set_want(node, link, WANT_SITE, held);
	}
	node->links.regrouped |= changed;
	node->links.rerouted |= changed;
}

/* Gossips with the neighbours in turn, to make up for lost messages and merge a site's rings. */
void site_links_round(struct node *node)
{
	struct links *links = &node->links;

	if (!node->site_links->any || node->round % GOSSIP_ROUNDS)
		return;
	for (unsigned int i = 0; i < links->n_slots; i++) {
		struct link *link = links->slots[node->site_links->next_slot++ % links->n_slots];

		if (link && link_is_sound(link) && (link->site_neighbour || link_is_ring(link))) {
			tell(node, &link->contact, true);
			return;
		}
	}
}
