/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The duplicate filter. With a kernel datapath the daemon uses the kernel's filter, so that a
 * datagram cannot pass once by each.
 */
#ifndef DATAPATH_STREAMS_H
#define DATAPATH_STREAMS_H

#include "datapath/state.h"

enum vine_novelty streams_mark(struct datapath *dp, u64 stream, u32 seq, u32 now);

/* Marks a datagram that we publish, so that it is dropped if it comes back. */
void streams_mark_own(struct datapath *dp, const struct datagram *datagram, u32 now);

/* Forgets the streams that have been idle for VINE_STREAM_IDLE. */
void streams_sweep(struct datapath *dp, u32 now);

#endif
