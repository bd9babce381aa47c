// SPDX-License-Identifier: BSD-2-Clause
/* The duplicate filter. With a kernel datapath there is only the kernel's, so none can disagree. */
#include <stdlib.h>

#include "datapath/internal.h"

struct stream_entry {
	u64 id;
	struct vine_stream filter;
};

enum vine_novelty streams_mark(struct datapath *dp, u64 stream, u32 seq, u32 now)
{
	struct stream_entry *entry;

	if (dp->kernel)
		return kernel_streams_mark(dp->kernel,
					   (struct vine_filter_call){ stream, seq, .now = now });
	entry = map_get(&dp->streams, stream);
	if (!entry) {
		if (dp->streams.count >= VINE_MAX_STREAMS)
			return VINE_NO_ROOM;
		entry = xcalloc(1, sizeof(*entry));
		entry->id = stream;
		map_put(&dp->streams, stream, entry);
	}
	return vine_stream_mark(&entry->filter, seq, now);
}

/* Nobody else sends on our stream, so one system call can mark a whole run beforehand. */
void streams_mark_own(struct datapath *dp, const struct datagram *datagram, u32 now)
{
	struct vine_filter_call *marked = &dp->marked;
	bool more = datagram->flags & VINE_FLAG_MORE;

	if (!dp->kernel) {
		streams_mark(dp, datagram->stream, datagram->seq, now);
		return;
	}
	if (marked->stream == datagram->stream && marked->now == now &&
	    datagram->seq - marked->seq <= marked->ahead)
		return;
	*marked = (struct vine_filter_call){ datagram->stream, datagram->seq, now,
					     .ahead = more ? VINE_BLOCK_SEQS - 1 : 0 };
	kernel_streams_mark(dp->kernel, *marked);
}

void streams_sweep(struct datapath *dp, u32 now)
{
	struct stream_entry *entry;

	if (dp->kernel)
		kernel_streams_sweep(dp->kernel, now);
	map_for_each(&dp->streams, entry) {
		if (vine_stream_idle(&entry->filter, now))
			free(map_del(&dp->streams, entry->id));
	}
}

void streams_free(struct datapath *dp)
{
	map_free_values(&dp->streams);
}
