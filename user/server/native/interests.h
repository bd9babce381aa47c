/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of interests. An interest is a pair of pattern and filter that some client wants. The
 * daemon subscribes once for each, however many clients have a subscription to it.
 */
#ifndef SERVER_NATIVE_INTERESTS_H
#define SERVER_NATIVE_INTERESTS_H

#include "client/selector.h"
#include "server/native/private.h"

struct interest {
	struct selector selector; /* first, as it is the key of the tree */
	struct sink sink;
	struct clients *clients;
	struct filter *filter;
	struct index_entry entry; /* in an index if it has wildcards or a filter */
	struct subscriptions subscriptions;
	size_t n_subscriptions, n_overlapping;
	void *handle; /* from the subscribe op */
	bool live;
	char text[];
};

struct subscription {
	LIST_ENTRY(subscription) interest_link, client_link;
	struct interest *interest;
	struct client *client;
	struct claim claim;
	bool overlaps; /* with another subscription that the client has, or has had */
	u32 token;
};

/* The interest takes over the filter, which is `where` parsed. */
struct interest *interest_new(struct clients *clients, const char *pattern, const char *where,
			      struct filter *filter);
void interest_free(struct interest *interest);
struct interest *interest_find(const struct clients *clients, const char *pattern,
			       const char *where);
bool interest_matches(const struct interest *interest, const struct events *event);

static inline bool interest_is_pattern(const struct interest *interest)
{
	return interest->entry.bucket;
}

#endif
