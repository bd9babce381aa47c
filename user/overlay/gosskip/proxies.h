/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Proxy filters (section 3.4 of the report): gaps between places that a publisher has been told
 * of. While its lease lasts a gap stops parcels, and for a while longer its ends show where places
 * are.
 */
#ifndef OVERLAY_GOSSKIP_PROXIES_H
#define OVERLAY_GOSSKIP_PROXIES_H

#include "overlay/gosskip/position.h"

#define PROXY_LEASE_US SEC

struct proxy {
	struct skip_range gap;
	u64 until_us; /* no filter in the gap is live before this */
	bool renewing;
};

/* In order, and none overlaps another. All zeroes is empty. */
struct proxies {
	struct proxy **all;
	size_t count;
	size_t size;
};

/* Replaces those that it overlaps. At the bound it replaces a neighbour too. */
void proxies_add(struct proxies *proxies, const struct skip_range *gap, u64 until_us);

/* The one that the span lies within, or NULL. */
struct proxy *proxies_around(const struct proxies *proxies, const struct skip_range *span);

/* Whether a gap ends or starts within the span. */
bool proxies_show_place(const struct proxies *proxies, const struct skip_range *span);

void proxies_expire(struct proxies *proxies, u64 now_us);
void proxies_free(struct proxies *proxies);

#endif
