/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Where a subscription's events go. Each protocol for local clients embeds a sink in its
 * subscriptions, and gives delivery that as the cookie. None of the ops may call into delivery.
 */
#ifndef SERVER_SINK_H
#define SERVER_SINK_H

#include "base/record.h"

struct sink {
	const struct sink_ops *ops;
};

/* As in struct delivery_ops. A member of a queue group gets one event at a time. */
struct sink_ops {
	void (*live)(struct sink *sink);
	void (*deliver)(struct sink *sink, const struct events *events);
	void (*gap)(struct sink *sink, const struct source *source, u64 lost);
	bool (*backlogged)(struct sink *sink); /* not asked of a member */
};

#endif
