// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/streams.h"

#include <stdlib.h>

#include "datapath/kernel_maps.h"

struct stream_entry {
	u64 id;
	struct vine_stream filter;
};

static enum vine_novelty call_filter(const struct bpf_program *prog, struct vine_filter_call call)
{
	LIBBPF_OPTS(bpf_test_run_opts, run, .ctx_in = &call, .ctx_size_in = sizeof(call));

	return bpf_prog_test_run_opts(bpf_program__fd(prog), &run) ? VINE_NO_ROOM : run.retval;
}

enum vine_novelty streams_mark(struct datapath *dp, u64 stream, u32 seq, u32 now)
{
	struct stream_entry *entry;

	if (dp->kernel)
		return call_filter(dp->kernel->bpf->progs.vine_mark,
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

/* Nobody else sends on our stream, so one system call can mark the seqs that will follow too. */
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
	call_filter(dp->kernel->bpf->progs.vine_mark, *marked);
}

void streams_sweep(struct datapath *dp, u32 now)
{
	struct stream_entry *entry;

	if (dp->kernel)
		call_filter(dp->kernel->bpf->progs.vine_sweep,
			    (struct vine_filter_call){ .now = now });
	map_for_each(&dp->streams, entry) {
		if (vine_stream_idle(&entry->filter, now))
			free(map_del(&dp->streams, entry->id));
	}
}
