// SPDX-License-Identifier: BSD-2-Clause
/* The overlays among nodes whose messages have the types, fields and records of a later release. */
#include "filter_cluster.h"
#include "society.h"

#include "overlay/gosskip/packets.h"

#define LATER_TYPE 100

/* An empty list, for a message that has left its own out, and then the fields. */
static const u8 later_fields[] = { 0, 0xff, 0xff, 0xff };

static u64 types_seen, records_seen;

/* Up to the segment. */
static void skip_beat_header(struct decoder *d)
{
	u16 flags = get_u16(d);

	get_bytes(d, 4 + 4 + 2 + 2);
	get_varint(d);
	get_bytes(d, flags & BEAT_BESIDE ? 16 : 0);
}

static void extend_beat(struct encoder *e, struct decoder d)
{
	const u8 *header = d.next;
	size_t segment;

	skip_beat_header(&d);
	put_bytes(e, header, d.next - header);
	enter_list(&d);
	segment = begin_list(e);
	put_bytes(e, d.next, d.left);
	put_bytes(e, "later records", d.left ? 13 : 0);
	end_list(e, segment);
}

static void extend_packet(struct encoder *e, struct decoder d)
{
	struct decoder whole = d;
	struct neighbour_packet packet;
	size_t segment, len;

	assert_true(get_neighbour_packet(&d, &packet));
	len = packet.records.left ? 4 + packet.records.left : 0;
	put_bytes(e, whole.next, whole.left - len - (len > 0) - (len > 127));
	segment = begin_list(e);
	put_uint(e, packet.number, len ? 4 : 0);
	while ((len = get_u16(&packet.records))) {
		const u8 *record = get_bytes(&packet.records, len);

		records_seen |= (u64)1 << record[0];
		put_bytes(e, (u8[]){ 0, 2, LATER_TYPE, 0xff }, 4);
		put_u16(e, len + sizeof(later_fields));
		put_bytes(e, record, len);
		put_bytes(e, later_fields, sizeof(later_fields));
	}
	end_list(e, segment);
}

/* The network loses each message, and carries what this sends in its place. */
static void send_as_later_release(struct sim_node *from, struct sim_node *to, const u8 *msg,
				  size_t len)
{
	struct decoder body = DECODER(msg + 1, len - 1);
	u8 buf[RECORD_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));

	put_u8(&e, msg[0]);
	if (msg[0] == MSG_BEAT || msg[0] == MSG_GUEST_BEAT)
		extend_beat(&e, body);
	else if (msg[0] == MSG_PACKET)
		extend_packet(&e, body);
	else
		put_bytes(&e, body.next, body.left);
	put_bytes(&e, later_fields, sizeof(later_fields));
	if (msg[0] < 64 && !e.overflow)
		types_seen |= (u64)1 << msg[0];

	net.on_send = NULL;
	net.loss = 0;
	sim_send(from, &to->contact, (u8[]){ LATER_TYPE, 0xff }, 2);
	sim_send(from, &to->contact, e.overflow ? msg : buf, e.overflow ? len : e.len);
	net.loss = 1;
	net.on_send = send_as_later_release;
}

/* Topics, feeds and filters, with a leaf and a goodbye. */
static void use_every_overlay(void)
{
	struct sim_node *leaf, *leaver;

	start_filter_cluster(24);
	follow_in_groups(8);
	leaf = attach(start_leaf(net.nodes[0], NULL));
	leaver = attach(start_node(net.nodes[0]));
	add_topics(30, 4);
	for (int i = 0; i < 24; i++)
		subscribe(net.nodes[i], i % 2 ? interest_for(i) : random_interest());
	subscribe(leaf, interest_for(1));
	subscribe(leaf, interest_for(2));
	subscribe(leaver, interest_for(4));
	AWAIT(all_filters_live(), 10 * SEC);
	network_run(&net, 5 * SEC);
	unsubscribe(&interests[n_interests - 2]);
	unsubscribe(&interests[n_interests - 1]);
	network_run(&net, SEC);
	sim_leave(leaver);
	settle();
	AWAIT(all_feeds_deliver(), 10 * SEC);
	for (int i = 0; i < 48; i++)
		publish(any_node(), i % 2 ? event_of(i / 2) : random_event());
	AWAIT(all_settled(), 5 * SEC);
	assert_all_delivered(12);
	assert_int_equal(net.malformed, 0);
}

TEST(later_types_fields_and_records_are_skipped)
{
	static const u8 types[] = {
		MSG_BEAT,	MSG_CLOSE,    MSG_SAMPLE,	  MSG_FIND,
		MSG_NEARBY,	MSG_REGISTER, MSG_FRIEND_REQUEST, MSG_CANDIDATES,
		MSG_GUEST_BEAT, MSG_SEEK,     MSG_LOOKAHEAD,	  MSG_ASK,
		MSG_ANSWER,	MSG_PACKET,   MSG_SPREAD,	  MSG_ACKS
	};
	static const u8 records[] = { RECORD_TEMPLATE,	RECORD_SEEK,	    RECORD_LINK,
				      RECORD_LINKED,	RECORD_GONE,	    RECORD_GOSSIP,
				      RECORD_SUBSCRIBE, RECORD_UNSUBSCRIBE, RECORD_STATUS };

	net.on_send = send_as_later_release;
	net.loss = 1;
	use_every_overlay();
	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		assert_int_equal(types_seen >> types[i] & 1 ? types[i] : 0, types[i]);
	for (size_t i = 0; i < ARRAY_SIZE(records); i++)
		assert_int_equal(records_seen >> records[i] & 1 ? records[i] : 0, records[i]);
}

static unsigned int n_truncated;

/* A last byte of zero may be an empty list, which may be left out. Leaves ignore most types. */
static void try_truncated(struct sim_node *from, struct sim_node *to, const u8 *msg, size_t len)
{
	if (msg[0] >= OVERLAY_MESSAGE_TYPES || !msg[len - 1] || !to->overlay || to->leaf ||
	    !to->gosskip)
		return;
	assert_false(overlay_receive(to->overlay, &from->contact, msg, len - 1, net.now_us));
	n_truncated++;
}

TEST(truncated_messages_are_malformed)
{
	net.on_send = try_truncated;
	use_every_overlay();
	assert_in_range(n_truncated, 1000, ~0U);
}

/* Otherwise the sender would repeat it for ever, and the link would carry nothing more. */
TEST(a_segment_of_only_later_records_is_acknowledged)
{
	const struct link *link;
	struct sim_node *a, *b;
	u16 seq;
	MESSAGE(beat, MSG_BEAT);

	start_cluster(2, 4);
	a = net.nodes[0];
	b = net.nodes[1];
	link = links_find(&((struct node *)b->overlay)->links, a->contact.epoch);
	seq = link->records.expected + 1;
	put_u16(&beat, link->peer_state);
	put_u32(&beat, link->peer_nonce);
	put_u32(&beat, link->nonce);
	put_u16(&beat, seq);
	put_u16(&beat, link->records.sent);
	put_varint(&beat, 0);
	put_bytes(&beat, (u8[]){ 3, 0, 0xff, 0xff }, 4);
	assert_true(overlay_receive(b->overlay, &a->contact, beat.buf, beat.len, net.now_us));
	assert_int_equal(link->records.expected, seq);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		FILTER_TEST(later_types_fields_and_records_are_skipped),
		FILTER_TEST(truncated_messages_are_malformed),
		CLUSTER_TEST(a_segment_of_only_later_records_is_acknowledged),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
