// SPDX-License-Identifier: BSD-2-Clause
/* Works out which clients want all of a topic, and remembers it until a subscription changes. */
#include <sodium.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/rng.h"
#include "daemon/clients_private.h"

/* At either bound, all is forgotten. */
#define AUDIENCES_MAX_BYTES (8 * MIB)
#define HANDED_MAX 65536

/* How long the second copy of an event may take. */
#define WARY_US (10 * SEC)

struct roll_call {
	const char *topic;
	size_t n;
	struct member members[VINE_MAX_CLIENTS];
};

static u64 hash_text(const char *text)
{
	static const u8 key[crypto_shorthash_KEYBYTES];
	u64 hash;

	crypto_shorthash((u8 *)&hash, (const u8 *)text, strlen(text), key);
	return hash;
}

static void call_subscribers(struct roll_call *call, const struct interest *interest)
{
	const struct subscription *sub;

	LIST_FOREACH(sub, &interest->subscriptions, interest_link) {
		struct client *client = sub->client;

		if (client_visit(client)) {
			client->place = call->n++;
			call->members[client->place] = (struct member){ .client = client };
		}
		call->members[client->place].live |= interest->live;
	}
}

static void call_wildcard(void *ctx, struct index_entry *entry)
{
	const struct interest *interest = container_of(entry, struct interest, entry);
	struct roll_call *call = ctx;

	if (pattern_matches(interest->selector.pattern, call->topic))
		call_subscribers(call, interest);
}

bool member_is_wary(const struct member *member)
{
	const struct client *client = member->client;

	if (!member->live && client->n_filters)
		return true;
	return client->wary_until_us && clock_now_us() < client->wary_until_us;
}

static struct audience *audience_new(struct clients *clients, const char *topic)
{
	const struct interest *exact = interest_find(clients, topic, NULL);
	struct audience *audience;
	struct roll_call call;
	size_t size;

	call.topic = topic;
	call.n = 0;
	clients->visit++;
	if (exact)
		call_subscribers(&call, exact);
	index_search(&clients->wildcards, topic, &(struct record){ 0 }, call_wildcard, &call);

	size = sizeof(*audience) + call.n * sizeof(struct member) + strlen(topic) + 1;
	clients->audiences_bytes += size;
	audience = xcalloc(1, size);
	audience->topic = memcpy(&audience->members[call.n], topic, strlen(topic) + 1);
	audience->feed = exact && !LIST_EMPTY(&exact->riders) ? exact : NULL;
	audience->n = call.n;
	for (size_t i = 0, back = call.n; i < call.n; i++) {
		size_t at = member_is_wary(&call.members[i]) ? --back : audience->n_plain++;

		audience->members[at] = call.members[i];
	}
	return audience;
}

const struct audience *audience_of(struct clients *clients, const char *topic)
{
	u64 hash = hash_text(topic);
	struct audience *audience = map_get(&clients->audiences, hash);

	if (audience && !strcmp(audience->topic, topic))
		return audience;
	if (audience || clients->audiences_bytes > AUDIENCES_MAX_BYTES)
		audiences_forget(clients);
	audience = audience_new(clients, topic);
	map_put(&clients->audiences, hash, audience);
	return audience;
}

void audiences_forget(struct clients *clients)
{
	struct audience *audience;

	stage_flush(clients);
	map_for_each(&clients->audiences, audience)
		free(audience);
	map_clear(&clients->audiences);
	clients->audiences_bytes = 0;
}

bool member_lacks(const struct member *member, const struct source *source, u64 seq)
{
	struct client *client = member->client;
	struct map *handed = &client->clients->handed;
	const u64 parts[] = { hash_text(source->topic), hash_text(source->origin), source->epoch,
			      seq };
	u64 key = client->id;

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		key = mix64(key) ^ parts[i];
	if (map_del(handed, key))
		return false;
	if (member->live)
		return true;
	if (handed->count == HANDED_MAX)
		map_clear(handed);
	map_put(handed, key, handed);
	client->wary_until_us = clock_now_us() + WARY_US;
	return true;
}
