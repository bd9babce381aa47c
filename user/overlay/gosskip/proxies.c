// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/proxies.h"

#include <stdlib.h>

#define MAX_PROXIES 16384

/* How long a proxy filter is kept after its lease. */
#define MEMORY_US (10 * SEC)

/* The number of gaps that end at or below the position. */
static size_t rank(const struct proxies *proxies, const struct skip_position *at)
{
	size_t first = 0;

	for (size_t n = proxies->count; n; n /= 2) {
		if (!position_below(at, &proxies->all[first + n / 2]->gap.to))
			first += n-- / 2 + 1;
	}
	return first;
}

void proxies_add(struct proxies *proxies, const struct skip_range *gap, u64 until_us)
{
	size_t first = rank(proxies, &gap->from), end = first;
	struct proxy_filter proxy = { *gap, until_us, false };

	while (end < proxies->count && position_below(&proxies->all[end]->gap.from, &gap->to))
		end++;
	if (first == end && proxies->count == MAX_PROXIES) {
		first = MIN(first, MAX_PROXIES - 1);
		end = first + 1;
	}
	for (size_t i = first; i < end; i++) {
		if (!memcmp(&proxies->all[i]->gap, gap, sizeof(*gap)))
			proxy.until_us = MAX(until_us, proxies->all[i]->until_us);
		free(proxies->all[i]);
	}
	if (proxies->count == proxies->size) {
		proxies->size = 2 * proxies->size + 16;
		proxies->all =
			xreallocarray(proxies->all, proxies->size, sizeof(struct proxy_filter *));
	}
	memmove(proxies->all + first + 1, proxies->all + end,
		(proxies->count - end) * sizeof(struct proxy_filter *));
	proxies->all[first] = xmemdup(&proxy, sizeof(proxy));
	proxies->count += first + 1 - end;
}

static struct proxy_filter *first_to_reach(const struct proxies *proxies,
					   const struct skip_range *range)
{
	size_t n = rank(proxies, &range->from);

	return n < proxies->count ? proxies->all[n] : NULL;
}

static bool holds(const struct proxy_filter *proxy, const struct skip_range *range)
{
	return !position_below(&range->from, &proxy->gap.from) &&
	       !position_below(&proxy->gap.to, &range->to);
}

struct proxy_filter *proxies_around(const struct proxies *proxies, const struct skip_range *range)
{
	struct proxy_filter *proxy = first_to_reach(proxies, range);

	return proxy && holds(proxy, range) ? proxy : NULL;
}

bool proxies_show_skip_node(const struct proxies *proxies, const struct skip_range *range)
{
	const struct proxy_filter *proxy = first_to_reach(proxies, range);

	return proxy && position_below(&proxy->gap.from, &range->to) && !holds(proxy, range);
}

void proxies_expire(struct proxies *proxies, u64 now_us)
{
	size_t kept = 0;

	for (size_t i = 0; i < proxies->count; i++) {
		if (now_us < proxies->all[i]->until_us + MEMORY_US)
			proxies->all[kept++] = proxies->all[i];
		else
			free(proxies->all[i]);
	}
	proxies->count = kept;
}

void proxies_free(struct proxies *proxies)
{
	proxies_expire(proxies, NEVER);
	free(proxies->all);
}
