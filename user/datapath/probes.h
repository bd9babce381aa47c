/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Proves that a path (TC, or XDP on one port) reaches a peer before the kernel sends copies by it,
 * and again while it does. A program cannot start a packet, so it turns an echo into its probe:
 *
 *	daemon ---- probe: paths to try ----> peer
 *	XDP or TC <----------- echo --------- peer
 *	XDP or TC -- probe, as a copy goes -> peer
 *	daemon <-------------- echo --------- peer
 *
 * A path has failed when its probes are lost while those by the socket come through. A peer that
 * answers no probe at all says nothing about the paths.
 */
#ifndef DATAPATH_PROBES_H
#define DATAPATH_PROBES_H

#include "datapath/state.h"

/* Starts probing a peer that has become a next hop. Does nothing for the user datapath. */
void probes_want(struct datapath *dp, u16 index);

/* Probes these paths afresh, if the peer is a next hop. */
void probes_begin(struct datapath *dp, u16 index, u16 paths);

/* Takes an authenticated probe or echo. The user datapath sends no probes, but answers them. */
void probes_input(struct datapath *dp, u16 index, const struct vine_data_hdr *hdr);
void probes_flush(struct datapath *dp);
void probes_tick(struct datapath *dp, u64 now_us);

#endif
