// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/probes.h"

#include <sodium.h>

#include "base/clock.h"
#include "datapath/copy.h"

#define PATIENCE_US (900 * MSEC) /* for an echo; just under a tick */
#define MISSES_TO_FAIL 3

/* Only a peer that gets copies is probed again: often if it gets many, and seldom if few. */
#define SHORTEST_INTERVAL_US (2 * SEC)
#define LONGEST_INTERVAL_US (60 * SEC)
#define AFTER_FAILURE_US (5 * SEC)

/*
 * Probes are not charged to XDP's budget, so they must fit the 18 or so slots that the network
 * stack leaves free in a transmit ring that it shares with XDP.
 */
#define ROUTINE_PROBES_PER_TICK 8

/*
 * Sends a probe or an echo in a packet of its own, as the prober's TC program looks for none inside
 * a GSO packet.
 */
static void send_header(struct datapath *dp, u16 index, enum vine_type type, u64 nonce, u32 path)
{
	struct vine_data_hdr hdr = {
		.version = VINE_WIRE_VERSION,
		.type = type,
		.stream = htobe64(nonce),
		.seq = htobe32(path),
		.stamp = htobe32(clock_stamp_now()),
	};

	udp_flush(&dp->udp);
	copy_to(dp, index, &hdr, (const u8 *)"");
	udp_flush(&dp->udp);
}

static void schedule(struct kernel *kernel, struct peer_paths *hop, u16 paths)
{
	hop->to_probe |= paths;
	hop->answered = false;
	kernel->probes_due = true;
}

void probes_begin(struct datapath *dp, u16 index, u16 paths)
{
	struct peer_paths *hop = &dp->kernel->peer_paths[index];

	if (!hop->wanted || !paths)
		return;
	randombytes_buf(&hop->nonce, sizeof(hop->nonce));
	hop->nonce |= 1; /* it is sent in the stream field, which must not be 0 */
	hop->awaited |= paths;
	hop->misses = 0;
	dp->peers[index].copies = 0;
	schedule(dp->kernel, hop, hop->awaited);
}

void probes_want(struct datapath *dp, u16 index)
{
	struct peer_paths *hop = dp->kernel ? &dp->kernel->peer_paths[index] : NULL;

	if (!hop || hop->wanted || dp->peer_use[index] == SLOT_FREE || dp->state->leaf)
		return;
	hop->wanted = true;
	probes_begin(dp, index, hop->paths);
}

/*
 * The paths that an echo proves. A peer's echoes all come by one port of a bond, so only that port
 * can be probed. It stands for the bond's other ports that have carried any peer's probe.
 */
static u16 paths_proved_by(struct kernel *kernel, const struct peer_paths *hop, u32 path)
{
	if (path == VINE_PATH_TC || !(path & hop->awaited))
		return path & hop->awaited;
	kernel->proved_ports |= path;
	return hop->paths & kernel->proved_ports;
}

static void on_echo(struct datapath *dp, u16 index, u64 nonce, u32 path)
{
	struct peer_paths *hop = dp->kernel ? &dp->kernel->peer_paths[index] : NULL;
	u16 proved, settled;

	if (!hop || nonce != hop->nonce)
		return;
	hop->answered |= path == VINE_PATH_SOCKET;
	/* Our TC program should have taken this echo and turned it into a probe. */
	if (path == (VINE_PATHS_TO_TRY | VINE_PATH_TC))
		interfaces_note_stray(dp);
	proved = path & VINE_PATHS_TO_TRY ? 0 : paths_proved_by(dp->kernel, hop, path);
	settled = proved & ~VINE_PATH_TC ? (u16)~VINE_PATH_TC : proved;
	hop->awaited &= ~settled;
	hop->failed &= ~settled;
	__atomic_or_fetch(&dp->peers[index].proved, proved, __ATOMIC_RELEASE);
}

void probes_input(struct datapath *dp, u16 index, const struct vine_data_hdr *hdr)
{
	if (hdr->type == VINE_TYPE_PROBE)
		send_header(dp, index, VINE_TYPE_ECHO, be64toh(hdr->stream), be32toh(hdr->seq));
	else
		on_echo(dp, index, be64toh(hdr->stream), be32toh(hdr->seq));
}

static void send_probes(struct datapath *dp, u16 index, struct peer_paths *hop)
{
	u32 kernel_paths = hop->to_probe & hop->paths;

	if (kernel_paths & VINE_PATH_TC)
		send_header(dp, index, VINE_TYPE_PROBE, hop->nonce,
			    VINE_PATHS_TO_TRY | VINE_PATH_TC);
	if (kernel_paths & ~VINE_PATH_TC)
		send_header(dp, index, VINE_TYPE_PROBE, hop->nonce,
			    VINE_PATHS_TO_TRY | (kernel_paths & ~VINE_PATH_TC));
	if (hop->to_probe & VINE_PATH_SOCKET)
		send_header(dp, index, VINE_TYPE_PROBE, hop->nonce, VINE_PATH_SOCKET);
	hop->to_probe = 0;
	hop->probed_us = clock_now_us();
}

void probes_flush(struct datapath *dp)
{
	if (!dp->kernel || !dp->kernel->probes_due)
		return;
	dp->kernel->probes_due = false;
	for (u16 i = 0; i < VINE_MAX_PEERS; i++) {
		if (dp->kernel->peer_paths[i].to_probe)
			send_probes(dp, i, &dp->kernel->peer_paths[i]);
	}
}

static void follow_up(struct datapath *dp, u16 index)
{
	struct peer_paths *hop = &dp->kernel->peer_paths[index];

	hop->misses += hop->answered;
	if (hop->misses < MISSES_TO_FAIL) {
		schedule(dp->kernel, hop, hop->awaited | VINE_PATH_SOCKET);
		return;
	}
	hop->failed |= hop->awaited;
	dp->peers[index].proved &= ~hop->awaited;
}

static u64 interval_us(const struct peer_paths *hop, u16 copies)
{
	if (copies >= VINE_COPIES_PER_PROBE)
		return SHORTEST_INTERVAL_US;
	return hop->failed ? AFTER_FAILURE_US : LONGEST_INTERVAL_US;
}

void probes_tick(struct datapath *dp, u64 now_us)
{
	unsigned int first = dp->kernel->last_probed + 1, begun = 0;

	for (unsigned int step = 0; step < VINE_MAX_PEERS; step++) {
		u16 i = (first + step) % VINE_MAX_PEERS;
		const struct peer_paths *hop = &dp->kernel->peer_paths[i];
		u16 copies = hop->wanted ? dp->peers[i].copies : 0;

		if (hop->awaited & ~hop->failed) {
			if (now_us >= hop->probed_us + PATIENCE_US)
				follow_up(dp, i);
		} else if (copies && begun < ROUTINE_PROBES_PER_TICK &&
			   now_us >= hop->probed_us + interval_us(hop, copies)) {
			probes_begin(dp, i, hop->paths);
			dp->kernel->last_probed = i;
			begun++;
		}
	}
}
