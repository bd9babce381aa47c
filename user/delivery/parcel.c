// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/parcel.h"

#include "base/topic.h"

#define KEY_ID_BYTES 2
#define PLAIN_BYTES (PARCEL_MAX_BYTES - KEY_ID_BYTES - SEAL_OVERHEAD_BYTES)

/* The kind, the lengths of topic and origin, the epoch and a number. */
#define HEADER_BYTES (1 + 1 + 1 + 8 + VARINT_MAX_BYTES)

bool parcel_holds(const struct source *source, const struct record *record)
{
	return record->payload_len < PLAIN_BYTES && HEADER_BYTES + strlen(source->topic) +
								    strlen(source->origin) +
								    record_size(record) <=
							    PLAIN_BYTES;
}

/* No stream has the id 0, so a parcel cannot pass for a chunk. */
size_t parcel_seal(struct sealer *sealer, u8 buf[PARCEL_MAX_BYTES], const struct parcel *parcel)
{
	u8 plain[PLAIN_BYTES], sealed[SEALED_MAX_BYTES];
	struct encoder e = ENCODER(plain, sizeof(plain));
	struct datagram datagram = { 0 };

	put_u8(&e, parcel->kind);
	put_string(&e, parcel->topic);
	put_origin(&e, &parcel->origin);
	put_varint(&e, parcel->seq);
	put_record(&e, &parcel->record);
	seal(sealer, &datagram, sealed, plain, e.len);

	e = ENCODER(buf, PARCEL_MAX_BYTES);
	put_u16(&e, datagram.key_id);
	put_bytes(&e, sealed, datagram.len);
	return e.len;
}

bool parcel_decode(struct parcel *parcel, const u8 *plain, size_t len)
{
	struct decoder d = DECODER(plain, len);

	*parcel = (struct parcel){ .kind = get_u8(&d) };
	if (parcel->kind != PARCEL_EVENT)
		return !d.bad;
	get_string(&d, parcel->topic, sizeof(parcel->topic));
	get_origin(&d, &parcel->origin);
	parcel->seq = get_bounded(&d, COUNT_LIMIT);
	get_checked_record(&d, &parcel->record);
	return !d.bad && !topic_check_publish(parcel->topic) &&
	       !attrs_check(parcel->record.attrs, parcel->record.attrs_len);
}

bool parcel_open(const struct sealer *sealer, struct parcel *parcel, u8 plain[PLAIN_MAX_BYTES],
		 const u8 *buf, size_t len)
{
	struct decoder d = DECODER(buf, len);
	struct datagram datagram = { .key_id = get_u16(&d) };

	datagram.payload = d.next;
	datagram.len = d.left;
	return parcel_decode(parcel, plain, unseal(sealer, &datagram, plain, PLAIN_MAX_BYTES));
}
