// SPDX-License-Identifier: BSD-2-Clause
#include "client/frame.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>

/* The last byte of a frame. The daemon withdraws a frame by ending it with 0 instead. */
#define TRAILER 1

/* The fields in their order in a frame. RECORDS stands for the count: the records come last. */
enum frame_field {
	RECORDS = 1 << 0,
	VERSION = 1 << 1,
	TOKEN = 1 << 2,
	ERROR = 1 << 3,
	FLAGS = 1 << 4,
	TOPIC = 1 << 5,
	ORIGIN = 1 << 6,
	SEQ = 1 << 7,
	LOST = 1 << 8,
	COUNTS = 1 << 9,
	RETURN_ADDRESS = 1 << 10,
	TEXT = 1 << 11,
};

static const unsigned int fields_of[FRAME_TYPES] = {
	[FRAME_HELLO] = VERSION | TEXT,
	[FRAME_SUBSCRIBE] = TOKEN | TOPIC | TEXT,
	[FRAME_UNSUBSCRIBE] = TOPIC | TEXT,
	[FRAME_PUBLISH] = FLAGS | TOPIC | RECORDS,
	[FRAME_QUERY] = TOKEN | TOPIC | TEXT,
	[FRAME_WELCOME] = VERSION | TEXT,
	[FRAME_GOODBYE] = ERROR | TEXT,
	[FRAME_LIVE] = TOKEN | TOPIC | TEXT,
	[FRAME_REFUSED] = TOKEN | ERROR | TOPIC | TEXT,
	[FRAME_EVENTS] = TOPIC | ORIGIN | SEQ | RECORDS,
	[FRAME_GAP] = TOPIC | ORIGIN | LOST,
	[FRAME_ACK] = COUNTS,
	[FRAME_ANSWER] = TOKEN | ERROR | TEXT,
	[FRAME_REQUEST] = FLAGS | TOPIC | SEQ | RECORDS,
	[FRAME_RESPONSE] = FLAGS | TOPIC | SEQ | RETURN_ADDRESS | RECORDS,
	[FRAME_TAKEN] = TOKEN,
	[FRAME_REPLY] = ORIGIN | SEQ | RECORDS,
	[FRAME_NO_RESPONDERS] = SEQ,
	[FRAME_JOB] = TOKEN | TOPIC | ORIGIN | SEQ | RECORDS,
};

int frame_socket_address(struct sockaddr_un *addr, const char *run_dir)
{
	int len;

	*addr = (struct sockaddr_un){ .sun_family = AF_UNIX };
	len = snprintf(addr->sun_path, sizeof(addr->sun_path), "%s/" FRAME_SOCKET_NAME, run_dir);
	return (size_t)len < sizeof(addr->sun_path) ? 0 : -ENAMETOOLONG;
}

static void get_fields(struct decoder *d, struct frame *frame, unsigned int fields)
{
	if (fields & RECORDS)
		frame->count = get_u32(d);
	if (fields & VERSION)
		frame->version = get_u16(d);
	if (fields & TOKEN)
		frame->token = get_u32(d);
	if (fields & ERROR)
		frame->error = get_u16(d);
	if (fields & FLAGS)
		frame->flags = get_u8(d);
	if (fields & TOPIC)
		get_string(d, frame->topic, sizeof(frame->topic));
	if (fields & ORIGIN) {
		get_string(d, frame->origin, sizeof(frame->origin));
		frame->epoch = get_u64(d);
	}
	if (fields & SEQ)
		frame->seq = get_u64(d);
	if (fields & LOST)
		frame->lost = get_u64(d);
	if (fields & COUNTS) {
		frame->held = get_u64(d);
		frame->confirmed = get_u64(d);
	}
	if (fields & RETURN_ADDRESS) {
		frame->node = get_u64(d);
		frame->epoch = get_u64(d);
		frame->client = get_u64(d);
	}
	if (fields & TEXT) {
		frame->text_len = d->left;
		frame->text = (const char *)get_bytes(d, d->left);
	}
}

bool frame_decode(struct frame *frame, const u8 *bytes, size_t size)
{
	struct record record;
	struct decoder d;

	*frame = (struct frame){ .type = FRAME_VOID };
	if (size <= FRAME_HEADER || size != frame_size(bytes))
		return false;
	if (bytes[size - 1] != TRAILER)
		return !bytes[size - 1];
	frame->type = frame_type(bytes);
	if (frame->type == FRAME_VOID || frame->type >= FRAME_TYPES)
		return false;

	d = DECODER(bytes + FRAME_HEADER, size - FRAME_HEADER - 1);
	get_fields(&d, frame, fields_of[frame->type]);
	frame->records = d;
	for (u32 i = 0; i < frame->count && !d.bad; i++)
		get_record(&d, &record);
	return decoder_done(&d) && !(frame->flags & ~(FRAME_UNPACED | FRAME_CONFIRM));
}

void frame_set_source(struct frame *frame, const struct source *source)
{
	memccpy(frame->topic, source->topic, 0, VINE_MAX_TOPIC);
	memccpy(frame->origin, source->origin, 0, VINE_MAX_NAME);
	frame->epoch = source->epoch;
}

const char *frame_filter(const struct frame *frame, char text[FRAME_FILTER_SIZE])
{
	size_t skip = frame->type == FRAME_REFUSED ? strnlen(frame->text, frame->text_len) + 1 : 0;

	if (skip >= frame->text_len)
		return NULL;
	snprintf(text, FRAME_FILTER_SIZE, "%.*s", (int)(frame->text_len - skip),
		 frame->text + skip);
	return text;
}

void frame_begin(struct encoder *e, const struct frame *frame)
{
	unsigned int fields = fields_of[frame->type];

	put_u32(e, 0);
	put_u8(e, frame->type);
	if (fields & RECORDS)
		put_u32(e, 0);
	if (fields & VERSION)
		put_u16(e, frame->version);
	if (fields & TOKEN)
		put_u32(e, frame->token);
	if (fields & ERROR)
		put_u16(e, frame->error);
	if (fields & FLAGS)
		put_u8(e, frame->flags);
	if (fields & TOPIC)
		put_string(e, frame->topic);
	if (fields & ORIGIN) {
		put_string(e, frame->origin);
		put_u64(e, frame->epoch);
	}
	if (fields & SEQ)
		put_u64(e, frame->seq);
	if (fields & LOST)
		put_u64(e, frame->lost);
	if (fields & COUNTS) {
		put_u64(e, frame->held);
		put_u64(e, frame->confirmed);
	}
	if (fields & RETURN_ADDRESS) {
		put_u64(e, frame->node);
		put_u64(e, frame->epoch);
		put_u64(e, frame->client);
	}
	if (fields & TEXT)
		put_bytes(e, frame->text, frame->text_len);
}

/*
 * The same as frame_begin() for FRAME_EVENTS, but without the cost of filling in a struct frame. A
 * subscription with wildcards may need a frame for every event.
 */
void frame_begin_events(struct encoder *e, const struct source *source, u64 seq)
{
	put_u32(e, 0);
	put_u8(e, FRAME_EVENTS);
	put_u32(e, 0);
	put_string(e, source->topic);
	put_string(e, source->origin);
	put_u64(e, source->epoch);
	put_u64(e, seq);
}

void frame_end(struct encoder *e, u32 count)
{
	put_u8(e, TRAILER);
	put_u32(&ENCODER(e->buf, sizeof(u32)), e->len);
	if (count)
		put_u32(&ENCODER(e->buf + FRAME_HEADER, sizeof(u32)), count);
}

void frame_end_without_payload(struct encoder *e, const struct record *record)
{
	put_record_head(e, record);
	frame_end(e, 1);
	put_u32(&ENCODER(e->buf, sizeof(u32)), e->len + record->payload_len);
}

size_t frame_encode(u8 *bytes, const struct frame *frame)
{
	struct encoder e = ENCODER(bytes, FRAME_MAX_OVERHEAD + frame->text_len);

	frame_begin(&e, frame);
	frame_end(&e, 0);
	return e.len;
}
