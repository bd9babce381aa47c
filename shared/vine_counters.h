/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* What can become of a datagram. docs/contributor/datapath.md explains each name. */
#ifndef SHARED_VINE_COUNTERS_H
#define SHARED_VINE_COUNTERS_H

#include <linux/types.h>

/* X(group, name) */
#define VINE_COUNTERS(X)           \
	X(forwarded, kernel)       \
	X(forwarded, user)         \
	X(xdp, copies)             \
	X(xdp, over_budget)        \
	X(keyed, kernel)           \
	X(keyed, user)             \
	X(keyed, delivered)        \
	X(dropped, malformed)      \
	X(dropped, bad_version)    \
	X(dropped, unknown_link)   \
	X(dropped, bad_tag)        \
	X(dropped, stale_stamp)    \
	X(dropped, unknown_key)    \
	X(dropped, no_route)       \
	X(dropped, no_session)     \
	X(dropped, bad_payload)    \
	X(dropped, duplicate)      \
	X(dropped, too_old)        \
	X(dropped, streams_full)   \
	X(dropped, routes_full)    \
	X(dropped, hop_limit)      \
	X(dropped, ring_full)      \
	X(dropped, socket_full)    \
	X(dropped, interface_full) \
	X(dropped, too_big)        \
	X(dropped, send_failed)    \
	X(handed_up, unresolved)   \
	X(handed_up, fragment)     \
	X(handed_up, aggregate)    \
	X(handed_up, odd_framing)  \
	X(handed_up, lease_ended)

struct vine_counters {
#define VINE_COUNTER_FIELD(group, name) __u64 group##_##name;
	VINE_COUNTERS(VINE_COUNTER_FIELD)
#undef VINE_COUNTER_FIELD
};

#endif
