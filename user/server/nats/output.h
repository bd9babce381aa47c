/* SPDX-License-Identifier: BSD-2-Clause */
/* The bytes that wait to be written to one NATS client. The caller bounds them. */
#ifndef SERVER_NATS_OUTPUT_H
#define SERVER_NATS_OUTPUT_H

#include <sys/queue.h>

#include "base/base.h"

struct nats_output {
	STAILQ_HEAD(, nats_block) blocks;
	struct nats_block *last; /* or NULL */
	size_t *total;		 /* of all outputs */
	size_t bytes;
	u64 written; /* since the connection opened */
	u64 read_us; /* when the client last made room */
};

void nats_output_init(struct nats_output *output, size_t *total);
void nats_output_clear(struct nats_output *output);

/* Appends len bytes, and returns them for the caller to fill in. */
char *nats_output_extend(struct nats_output *output, size_t len);

/* Writes once. Returns 0 if nothing is left, -EAGAIN if something is, or the socket's error. */
int nats_output_write(struct nats_output *output, int fd);

/* Whether publishers should pause for this client: see is_backlog(). */
bool nats_output_is_backlog(const struct nats_output *output, int fd);

#endif
