/* SPDX-License-Identifier: BSD-2-Clause */
/* Hands each direct message to the module that it is for, and runs those modules. */
#ifndef DELIVERY_DEMUX_H
#define DELIVERY_DEMUX_H

#include "delivery/stream.h"

/* Takes the records of an internal topic's stream. */
void demux_receive(struct delivery *d, const struct events *events);

/* Runs the members, queue groups and requests. Returns when to be called next. */
u64 demux_run(struct delivery *d);
void demux_free(struct delivery *d);

#endif
