/* SPDX-License-Identifier: BSD-2-Clause */
/* Queues frames for one client, and marks the client for the next clients_flush(). */
#ifndef SERVER_NATIVE_CONNECTION_H
#define SERVER_NATIVE_CONNECTION_H

#include "client/selector.h"
#include "server/native/private.h"

#define NOT_THE_PROTOCOL "the client does not speak the protocol of libvine"

struct frame frame_with_text(enum frame_type type, int error, const char *text);

void client_schedule(struct client *client);
void client_set_stalled(struct client *client, bool stalled);

void client_send(struct client *client, const struct frame *frame);
void client_send_live(struct client *client, const struct selector *selector, u32 token);
void client_send_gap(struct client *client, const struct source *source, u64 lost);

/* For a job or a reply, which is never turned into a gap. Fills in the frame's source. */
void client_send_record(struct client *client, struct frame *frame, const struct source *source,
			const struct record *record);

/* Discards what is queued, and all that is sent from now on. */
void client_close_output(struct client *client);
void client_finish(struct client *client);

/* Logs the reason, sends it to the client, and finishes the client. */
void client_dismiss(struct client *client, int error, const char *reason);

/* Brings all queues back within their common bound, at the cost of the slowest clients. */
void clients_trim(struct clients *clients);

#endif
