/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Exchanges packets with the neighbours, and hands each record that arrives to its module. A packet
 * is a heartbeat, an acknowledgement, and perhaps one segment of records.
 */
#ifndef OVERLAY_GOSSKIP_PACKETS_H
#define OVERLAY_GOSSKIP_PACKETS_H

#include "overlay/gosskip/neighbours.h"

struct neighbour_packet {
	u8 flags;
	u32 stream, your_stream; /* a new stream means that its owner dropped the old one's state */
	u32 ack;		 /* the next segment that the sender expects */
	u32 first;		 /* the oldest segment that the sender still holds */
	u32 number;		 /* of the segment in `records` */
	struct addr your_address;
	struct decoder records;
};

/* These three return false for malformed input. */
bool get_neighbour_packet(struct decoder *d, struct neighbour_packet *packet);
bool packets_receive(struct gosskip *g, const struct contact *from, struct decoder *d);
bool packets_apply_record(struct gosskip *g, struct neighbour *from, struct decoder record);

/* Applies the records that this node has sent to itself. */
void packets_loop_back(struct gosskip *g);

/* Drops dead neighbours, and sends the packets that are due. Returns when to be called next. */
u64 packets_run(struct gosskip *g);

/* Drops every neighbour, and tells each one so. */
void packets_part(struct gosskip *g);

#endif
