/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* What the two halves of the wire share. */
#ifndef BENCH_WIRE_WIRE_H
#define BENCH_WIRE_WIRE_H

#include "vine_maps.h"

/* A stream on one route, as in the data header. */
struct wire_flow {
	__be64 route;
	__be64 stream;
};

struct wire_state {
	struct vine_peer relay; /* as the publishing leaf has it */
	__be16 key_id;
	__be16 len;
	__be16 sum;
	__u16 fan_out;
	__u64 first_word, last_word; /* of every payload */
	__u32 n_flows;
	__u32 next_flow;
	__u32 seq;
	__u32 reflects;
	__u32 until_reflection; /* in copies */
	__u32 core;		/* that the sink last ran on */
	__u64 copies;
	__u64 damaged;
};

#endif
