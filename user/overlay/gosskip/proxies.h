/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Proxy filters (section 3.4 of the report): gaps that a publisher knows to hold no filter. While
 * the lease on a gap lasts, events for it are not sent. For a while longer, the ends of the gap
 * still show where skip nodes are.
 */
#ifndef OVERLAY_GOSSKIP_PROXIES_H
#define OVERLAY_GOSSKIP_PROXIES_H

#include "overlay/gosskip/position.h"

struct proxy_filter {
	struct skip_range gap;
	u64 until_us; /* no filter in the gap is live before this */
	bool renewing;
};

/* In order, and none overlaps another. All zeroes is empty. */
struct proxies {
	struct proxy_filter **all;
	size_t count;
	size_t size;
};

/*
 * The new proxy filter replaces those that it overlaps. In a full table it replaces an adjacent one
 * if it overlaps none.
 */
void proxies_add(struct proxies *proxies, const struct skip_range *gap, u64 until_us);

/* The proxy filter whose gap holds the whole range, or NULL. Its lease may be over. */
struct proxy_filter *proxies_around(const struct proxies *proxies, const struct skip_range *range);

/* Whether a gap starts or ends within the range, which means that a skip node is there. */
bool proxies_show_skip_node(const struct proxies *proxies, const struct skip_range *range);

void proxies_expire(struct proxies *proxies, u64 now_us);
void proxies_free(struct proxies *proxies);

#endif
