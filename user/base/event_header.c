// SPDX-License-Identifier: BSD-2-Clause
#include "base/event_header.h"

#define FLAG_REQUEST 0x01

void put_return_address(struct encoder *e, const struct return_address *address)
{
	put_u64(e, address->node);
	put_u64(e, address->epoch);
	put_varint(e, address->client);
	put_varint(e, address->request);
	put_string(e, address->topic);
}

void get_return_address(struct decoder *d, struct return_address *address)
{
	address->node = get_u64(d);
	address->epoch = get_u64(d);
	address->client = get_varint(d);
	address->request = get_varint(d);
	get_string(d, address->topic, sizeof(address->topic));
}

struct record record_wrap(u8 *buf, const struct event_header *header, const struct record *body)
{
	struct encoder e = ENCODER(buf, record_wrap_room(header, body));
	size_t fields = begin_list(&e);

	put_u8(&e, header->is_request ? FLAG_REQUEST : 0);
	put_varint(&e, header->nats_len);
	if (header->is_request)
		put_return_address(&e, &header->reply_to);
	end_list(&e, fields);
	put_bytes(&e, header->nats, header->nats_len);
	put_bytes(&e, body->payload, body->payload_len);
	return (struct record){ body->attrs, body->attrs_len, buf, e.len, true };
}

struct record record_unwrap(const struct record *record, struct event_header *header)
{
	struct decoder d = DECODER(record->payload, record->payload_len), fields;

	header->is_request = false;
	header->nats_len = 0;
	if (!record->has_header)
		return *record;
	fields = get_list(&d);
	header->is_request = get_u8(&fields) & FLAG_REQUEST;
	header->nats_len = get_bounded(&fields, SIZE_MAX);
	if (header->is_request)
		get_return_address(&fields, &header->reply_to);
	header->nats = get_bytes(&d, header->nats_len);
	if (d.bad || fields.bad)
		*header = (struct event_header){ 0 };
	return (struct record){ record->attrs, record->attrs_len, d.next, d.left, false };
}
