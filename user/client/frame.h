/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The protocol on the client socket, shared by libvine and the daemon, and free of I/O.
 * docs/contributor/client-socket.md describes it.
 */
#ifndef CLIENT_FRAME_H
#define CLIENT_FRAME_H

#include <sys/un.h>

#include "base/codec.h"
#include "base/filter.h"

#define FRAME_VERSION 1
#define FRAME_SOCKET_NAME "vined.sock"

/* A frame is its whole size (4 bytes), its type, the fields of that type, and a trailer byte. */
#define FRAME_HEADER 5
#define FRAME_MAX_OVERHEAD 384 /* all but the records or the text */
#define FRAME_RECORD_OVERHEAD 6
#define FRAME_MAX_PUBLISH \
	(FRAME_MAX_OVERHEAD + FRAME_RECORD_OVERHEAD + ATTRS_MAX_ENCODED + VINE_MAX_PAYLOAD)
#define FRAME_MAX_TEXT (64 * MIB)
#define FRAME_MAX_SIZE (FRAME_MAX_OVERHEAD + FRAME_MAX_TEXT)

/* The text of FRAME_REFUSED is a reason, then for a filter a zero byte and the filter. */
#define FRAME_MAX_REASON 256

/* Enough for a filter that is a byte too long, so that the parser can say so. */
#define FRAME_FILTER_SIZE (FILTER_MAX_TEXT + 2)

/* A client sends this as the text of HELLO if it understands records with an event header. */
#define FRAME_WANTS_HEADERS "headers"

/*
 * To join a queue group, a client sends this byte and the group's name in place of a filter. No
 * filter begins with this byte.
 */
#define FRAME_QUEUE_MARK "\1"

_Static_assert(1 + VINE_MAX_QUEUE_NAME < FILTER_MAX_TEXT, "a group's name travels as a filter");

/* Small events share a frame up to this size. */
#define FRAME_BATCH (64 * KIB)

enum frame_type {
	/* Any frame whose trailer is zero: the daemon withdrew it when it was half sent. */
	FRAME_VOID,

	/* To the daemon. */
	FRAME_HELLO,
	FRAME_SUBSCRIBE,
	FRAME_UNSUBSCRIBE,
	FRAME_PUBLISH,
	FRAME_QUERY,

	/* To the client. */
	FRAME_WELCOME,
	FRAME_GOODBYE,
	FRAME_LIVE,
	FRAME_REFUSED,
	FRAME_EVENTS,
	FRAME_GAP,
	FRAME_ACK,
	FRAME_ANSWER,

	/* To the daemon, for requests and queue groups. Each has at most one record. */
	FRAME_REQUEST,
	FRAME_RESPONSE,
	FRAME_TAKEN,

	/* To a client that has made a request or joined a queue group. */
	FRAME_REPLY,
	FRAME_NO_RESPONDERS,
	FRAME_JOB,

	FRAME_TYPES
};

#define FRAME_UNPACED 0x01
#define FRAME_CONFIRM 0x02

/*
 * A decoded frame. fields_of[] in frame.c says which fields each type has. The records and the text
 * point into the frame's bytes.
 */
struct frame {
	enum frame_type type;
	u32 count; /* of records */
	u16 version;
	u32 token; /* chosen by the client, and repeated in the reply */
	u16 error; /* an errno */
	u8 flags;
	char topic[VINE_MAX_TOPIC + 1];
	char origin[VINE_MAX_NAME + 1];
	u64 epoch;
	u64 seq;	  /* of the first record, or the number of a request */
	u64 node, client; /* with the topic, the epoch and seq, a return address */
	u64 lost;
	u64 held;      /* events of this connection that the daemon has taken */
	u64 confirmed; /* those of them that need no confirmation, or have it */
	struct decoder records;
	const char *text;
	size_t text_len;
};

/* Fails with -ENAMETOOLONG. */
int frame_socket_address(struct sockaddr_un *addr, const char *run_dir);

/* These two read the header, so at least FRAME_HEADER bytes must be there. */
static inline size_t frame_size(const u8 *bytes)
{
	return get_u32(&DECODER(bytes, FRAME_HEADER));
}

static inline enum frame_type frame_type(const u8 *bytes)
{
	return (enum frame_type)bytes[FRAME_HEADER - 1];
}

/* The number of records in a whole, well-formed frame that has records. */
static inline u32 frame_count(const u8 *bytes)
{
	return get_u32(&DECODER(bytes + FRAME_HEADER, sizeof(u32)));
}

/*
 * Returns whether the bytes are exactly one well-formed frame. It checks the bounds of each record.
 */
bool frame_decode(struct frame *frame, const u8 *bytes, size_t size);

void frame_set_source(struct frame *frame, const struct source *source);

/* The filter in a frame about a subscription, copied to text, or NULL if there is none. */
const char *frame_filter(const struct frame *frame, char text[FRAME_FILTER_SIZE]);

/* The name of the queue group that such a filter stands for, or NULL. */
static inline const char *frame_queue(const char *filter)
{
	return filter && *filter == *FRAME_QUEUE_MARK ? filter + 1 : NULL;
}

/* Writes a frame without records into FRAME_MAX_OVERHEAD + text_len bytes, and returns its size. */
size_t frame_encode(u8 *bytes, const struct frame *frame);

/*
 * To write a frame with records, call frame_begin() on an empty encoder, put_record() for each
 * record, and then frame_end().
 */
void frame_begin(struct encoder *e, const struct frame *frame);
void frame_begin_events(struct encoder *e, const struct source *source, u64 seq);
void frame_end(struct encoder *e, u32 count);

/*
 * Ends a frame of one record, but leaves out the payload, so that it need not be copied. The caller
 * sends the payload just before the encoder's last byte.
 */
void frame_end_without_payload(struct encoder *e, const struct record *record);

/* An upper bound on the bytes that the record and the trailer take. */
static inline size_t frame_record_room(const struct record *record)
{
	return FRAME_RECORD_OVERHEAD + record->attrs_len + record->payload_len + 1;
}

#endif
