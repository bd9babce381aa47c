// SPDX-License-Identifier: BSD-2-Clause
#include "server/nats/returns.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/contact.h"
#include "base/topic.h"

#define INBOX "_INBOX/"

/* A libvine client has no reply topic, so its topic spells out the address for any daemon. */
#define NATIVE_INBOX INBOX "vine/"

bool nats_is_inbox(const char *topic)
{
	return !strncmp(topic, INBOX, strlen(INBOX));
}

static void spell_native(char *topic, const struct return_address *address)
{
	snprintf(topic, VINE_MAX_TOPIC + 1,
		 NATIVE_INBOX "%" PRIx64 "-%" PRIx64 "-%" PRIx64 "-%" PRIx64, address->node,
		 address->epoch, address->client, address->request);
}

static bool read_native(const char *topic, struct return_address *address)
{
	u64 *const fields[] = { &address->node, &address->epoch, &address->client,
				&address->request };
	char spelt[VINE_MAX_TOPIC + 1], *end;
	const char *next;

	if (strncmp(topic, NATIVE_INBOX, strlen(NATIVE_INBOX)) != 0)
		return false;
	next = topic + strlen(NATIVE_INBOX);
	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		*fields[i] = strtoull(next, &end, 16);
		next = end + (*end == '-');
	}
	address->topic[0] = '\0';
	spell_native(spelt, address);
	return address->node && !strcmp(spelt, topic);
}

/* An address with node 0 asks for ordinary events. It is stored only to replace an earlier one. */
static void remember(struct nats_returns *returns, const struct return_address *address)
{
	u64 id = topic_id(address->topic);
	struct return_address *slot = map_get(&returns->by_topic, id);

	if (!slot && !address->node)
		return;
	if (!returns->ring)
		returns->ring = xcalloc(NATS_MAX_RETURNS, sizeof(*returns->ring));
	if (!slot) {
		slot = &returns->ring[returns->next];
		returns->next = (returns->next + 1) % NATS_MAX_RETURNS;
		if (slot->topic[0])
			map_del(&returns->by_topic, topic_id(slot->topic));
		map_put(&returns->by_topic, id, slot);
	}
	*slot = *address;
}

bool nats_returns_add(struct nats_returns *returns, const struct return_address *address,
		      char *topic)
{
	if (!address->topic[0]) {
		spell_native(topic, address);
		return address->node != 0;
	}
	if (topic_check_publish(address->topic))
		return false;
	if (nats_is_inbox(address->topic))
		remember(returns, address);
	memcpy(topic, address->topic, strlen(address->topic) + 1);
	return true;
}

bool nats_returns_find(const struct nats_returns *returns, const char *topic,
		       struct return_address *address)
{
	const struct return_address *known;

	if (!nats_is_inbox(topic))
		return false;
	if (read_native(topic, address))
		return true;
	known = map_get(&returns->by_topic, topic_id(topic));
	if (!known || !known->node || strcmp(known->topic, topic) != 0)
		return false;
	*address = *known;
	return true;
}

void nats_returns_clear(struct nats_returns *returns)
{
	map_clear(&returns->by_topic);
	free(returns->ring);
	*returns = (struct nats_returns){ 0 };
}
