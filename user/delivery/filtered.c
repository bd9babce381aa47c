// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/filtered.h"

#include "base/topic.h"

#define KEY_ID_BYTES 2
#define PLAIN_BYTES (GOSSKIP_MAX_PAYLOAD - KEY_ID_BYTES - SEAL_OVERHEAD_BYTES)

/* The kind, the lengths of topic and origin, the epoch and a number. */
#define HEADER_BYTES (1 + 1 + 1 + 8 + VARINT_MAX_BYTES)

bool filtered_fits(const struct source *source, const struct record *record)
{
	return record->payload_len < PLAIN_BYTES && HEADER_BYTES + strlen(source->topic) +
								    strlen(source->origin) +
								    record_size(record) <=
							    PLAIN_BYTES;
}

/* Seals for stream 0, which no stream has as its id, so that the result cannot pass for a chunk. */
size_t filtered_seal(struct sealer *sealer, u8 buf[GOSSKIP_MAX_PAYLOAD],
		     const struct filtered_event *filtered)
{
	u8 plain[PLAIN_BYTES], sealed[SEALED_MAX_BYTES];
	struct encoder e = ENCODER(plain, sizeof(plain));
	struct datagram datagram = { 0 };

	put_u8(&e, filtered->kind);
	put_string(&e, filtered->topic);
	put_origin(&e, &filtered->origin);
	put_varint(&e, filtered->seq);
	put_record(&e, &filtered->record);
	seal(sealer, &datagram, sealed, plain, e.len);

	e = ENCODER(buf, GOSSKIP_MAX_PAYLOAD);
	put_u16(&e, datagram.key_id);
	put_bytes(&e, sealed, datagram.len);
	return e.len;
}

bool filtered_decode(struct filtered_event *filtered, const u8 *plain, size_t len)
{
	struct decoder d = DECODER(plain, len);

	*filtered = (struct filtered_event){ .kind = get_u8(&d) };
	if (filtered->kind != FILTERED_EVENT)
		return !d.bad;
	get_string(&d, filtered->topic, sizeof(filtered->topic));
	get_origin(&d, &filtered->origin);
	filtered->seq = get_bounded(&d, COUNT_LIMIT);
	get_checked_record(&d, &filtered->record);
	return !d.bad && !topic_check_publish(filtered->topic) &&
	       !attrs_check(filtered->record.attrs, filtered->record.attrs_len);
}

bool filtered_open(const struct sealer *sealer, struct filtered_event *filtered,
		   u8 plain[PLAIN_MAX_BYTES], const u8 *buf, size_t len)
{
	struct decoder d = DECODER(buf, len);
	struct datagram datagram = { .key_id = get_u16(&d) };

	datagram.payload = d.next;
	datagram.len = d.left;
	return filtered_decode(filtered, plain, unseal(sealer, &datagram, plain, PLAIN_MAX_BYTES));
}
