// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/output.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "server/sink.h"

/* Blocks start small, for the many clients that get one message in a turn. */
#define FIRST_BLOCK_BYTES (4 * KIB)
#define BLOCK_BYTES (64 * KIB)
#define WRITE_PARTS 64

struct nats_block {
	STAILQ_ENTRY(nats_block) link;
	u64 made_us;
	size_t start, end, size;
	char bytes[];
};

void nats_output_init(struct nats_output *output, size_t *total)
{
	*output = (struct nats_output){ .total = total };
	STAILQ_INIT(&output->blocks);
}

static void advance(struct nats_output *output, size_t len)
{
	struct nats_block *block;

	output->bytes -= len;
	*output->total -= len;
	while ((block = STAILQ_FIRST(&output->blocks))) {
		if (len < block->end - block->start) {
			block->start += len;
			return;
		}
		len -= block->end - block->start;
		STAILQ_REMOVE_HEAD(&output->blocks, link);
		free(block);
	}
	output->last = NULL;
}

void nats_output_clear(struct nats_output *output)
{
	advance(output, output->bytes);
}

char *nats_output_extend(struct nats_output *output, size_t len)
{
	struct nats_block *block = output->last;

	if (!block || len > block->size - block->end) {
		size_t size = MAX(len, block ? BLOCK_BYTES : FIRST_BLOCK_BYTES);

		block = output->last = xmalloc(sizeof(*block) + size);
		*block = (struct nats_block){ .made_us = clock_now_us(), .size = size };
		STAILQ_INSERT_TAIL(&output->blocks, block, link);
	}
	block->end += len;
	output->bytes += len;
	*output->total += len;
	return block->bytes + block->end - len;
}

int nats_output_write(struct nats_output *output, int fd)
{
	struct iovec parts[WRITE_PARTS];
	struct msghdr message = { .msg_iov = parts };
	struct nats_block *block;
	ssize_t sent;

	if (!output->bytes)
		return 0;
	STAILQ_FOREACH(block, &output->blocks, link) {
		if (message.msg_iovlen == WRITE_PARTS)
			break;
		parts[message.msg_iovlen++] =
			(struct iovec){ block->bytes + block->start, block->end - block->start };
	}
	sent = sendmsg(fd, &message, MSG_NOSIGNAL);
	if (sent < 0)
		return -errno;
	output->written += (u64)sent;
	output->read_us = clock_now_us();
	advance(output, (size_t)sent);
	return output->bytes ? -EAGAIN : 0;
}

bool nats_output_is_backlog(const struct nats_output *output, int fd)
{
	u64 now_us;

	if (output->bytes <= BACKLOG_BYTES)
		return false;
	now_us = clock_now_us();
	return is_backlog(fd, output->bytes, now_us - output->read_us,
			  now_us - STAILQ_FIRST(&output->blocks)->made_us);
}
