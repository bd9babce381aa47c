// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/interests.h"

#include <search.h>
#include <stdlib.h>

#include "base/topic.h"

struct interest *interest_new(struct clients *clients, const char *pattern, const char *where,
			      struct filter *filter)
{
	struct interest *interest = xcalloc(1, sizeof(*interest) + selector_size(pattern, where));

	interest->selector = selector_copy(interest->text, pattern, where);
	interest->clients = clients;
	interest->filter = filter;
	if (!tsearch(interest, &clients->interests, selector_compare))
		abort(); /* out of memory, as in xmalloc() */
	if (filter || pattern_has_wildcards(pattern))
		index_add(filter ? &clients->filters : &clients->wildcards, &interest->entry,
			  pattern, filter);
	clients->n_interests++;
	return interest;
}

void interest_free(struct interest *interest)
{
	struct clients *clients = interest->clients;

	tdelete(interest, &clients->interests, selector_compare);
	if (interest_is_pattern(interest))
		index_remove(&interest->entry);
	if (!clients->closing)
		clients_op(clients)->unsubscribe(clients->ctx, interest->handle);
	clients->n_interests--;
	free(interest->filter);
	free(interest);
}

struct interest *interest_find(const struct clients *clients, const char *pattern,
			       const char *where)
{
	struct interest **found =
		tfind(&(struct selector){ pattern, where }, &clients->interests, selector_compare);

	return found ? *found : NULL;
}

bool interest_matches(const struct interest *interest, const struct events *event)
{
	const struct record *record = event->records;

	return pattern_matches(interest->selector.pattern, event->source.topic) &&
	       (!interest->filter ||
		filter_matches(interest->filter, record->attrs, record->attrs_len));
}
