/* SPDX-License-Identifier: BSD-2-Clause */
/* Data datagrams in the name of a leaf, with the keys from that leaf's pinned maps. */
#ifndef BENCH_WIRE_TRAFFIC_H
#define BENCH_WIRE_TRAFFIC_H

#include "bench/host.h"
#include "bench/wire/wire.h"

struct traffic {
	struct wire_state *wire;
	struct wire_flow *flows;
	int fd;
	u8 payload[VINE_MAX_DATA_PAYLOAD];
};

/* Fills in the wire's state. The topics are "0", "1" and so on, taken in steps of the stride. */
void traffic_init(struct traffic *traffic, const char *pin_dir, size_t size, u32 stride);

/* The next datagrams, as one GSO packet. Returns how many: at most n. */
u32 traffic_send(struct traffic *traffic, u32 n);

#endif
