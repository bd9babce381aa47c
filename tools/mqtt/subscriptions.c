// SPDX-License-Identifier: BSD-2-Clause
/*
 * The subscriptions at the broker: the reply topic, and the patterns of --from-mqtt. Each has an
 * identifier if the broker allows that, by which the copies of a message are told apart (3.3.4).
 */
#include <string.h>

#include "base/log.h"
#include "mqtt/bridge.h"

#define REPLY_IDENTIFIER (MAX_PATTERNS + 1) /* the patterns have theirs from 1 */
#define SHARED_PREFIX "$share/"

void subscriptions_confirm_one(struct bridge *bridge)
{
	if (bridge->n_subscribing && !--bridge->n_subscribing && !bridge->failed)
		log_info("bridging");
}

/* Whether the wide pattern matches every topic that the narrow one does (4.7). */
static bool covers(const char *wide, const char *narrow)
{
	if (*narrow == '$' && *wide != '$')
		return false;
	while (*wide != '#') {
		size_t wide_len = strcspn(wide, "/"), narrow_len = strcspn(narrow, "/");

		if (*wide == '+' ? *narrow == '#'
				 : wide_len != narrow_len || memcmp(wide, narrow, wide_len) != 0)
			return false;
		wide += wide_len;
		narrow += narrow_len;
		if (!*wide || !*narrow)
			return !*narrow && (!*wide || !strcmp(wide, "/#"));
		wide++;
		narrow++;
	}
	return true;
}

/* Without identifiers, the only way to get one copy is to ask for one. */
static bool is_redundant(const struct bridge *bridge, const char *pattern)
{
	const struct patterns *patterns = &bridge->options->from_mqtt;

	for (size_t i = 0; !bridge->limits.has_identifiers && i < patterns->count; i++) {
		if (patterns->list[i] != pattern && covers(patterns->list[i], pattern))
			return true;
	}
	return false;
}

static void refuse(struct bridge *bridge, const char *pattern, const char *why)
{
	log_error("the broker refuses the subscription to %s: %s", pattern, why);
	bridge->failed = true;
}

/* Returns the packet's identifier, or 0 if none was sent. */
static int subscribe(struct bridge *bridge, const char *pattern, u32 identifier, int flags)
{
	mosquitto_property *properties = NULL;
	int mid = 0, err;

	if (is_redundant(bridge, pattern)) {
		subscriptions_confirm_one(bridge);
		return 0;
	}
	if (bridge->limits.has_identifiers)
		mosquitto_property_add_varint(&properties, MQTT_PROP_SUBSCRIPTION_IDENTIFIER,
					      identifier);
	err = mosquitto_subscribe_v5(bridge->broker, &mid, pattern, bridge->qos,
				     flags | MQTT_SUB_OPT_SEND_RETAIN_NEVER, properties);
	mosquitto_property_free_all(&properties);
	if (err)
		refuse(bridge, pattern, mosquitto_strerror(err));
	return mid;
}

/* A broker disconnects a client that asks for what it lacks, or for No Local on a shared one. */
void subscriptions_send(struct bridge *bridge)
{
	const struct patterns *patterns = &bridge->options->from_mqtt;

	for (size_t i = 0; i < patterns->count && !bridge->failed; i++) {
		const char *pattern = patterns->list[i];
		bool shared = !strncmp(pattern, SHARED_PREFIX, strlen(SHARED_PREFIX));

		if (!bridge->limits.has_wildcards && strpbrk(pattern, "+#"))
			refuse(bridge, pattern, "it has no wildcards; name each topic");
		else if (!bridge->limits.has_shared && shared)
			refuse(bridge, pattern, "it has no shared subscriptions");
		else
			subscribe(bridge, pattern, i + 1, shared ? 0 : MQTT_SUB_OPT_NO_LOCAL);
	}
	bridge->hears_replies = bridge->options->to_mqtt.count;
	if (bridge->hears_replies)
		bridge->reply_mid = subscribe(bridge, bridge->reply_topic, REPLY_IDENTIFIER, 0);
}

void subscriptions_on_suback(struct mosquitto *broker, void *ctx, int mid, int n,
			     const int *granted)
{
	struct bridge *bridge = ctx;
	int reason = n ? *granted : MQTT_RC_UNSPECIFIED;

	(void)broker;
	if (reason >= MQTT_RC_UNSPECIFIED && mid == bridge->reply_mid) {
		log_warn("the broker refused %s: %s; requests go as plain events",
			 bridge->reply_topic, mosquitto_reason_string(reason));
		bridge->hears_replies = false;
	} else if (reason >= MQTT_RC_UNSPECIFIED) {
		log_error("the broker refused a subscription: %s", mosquitto_reason_string(reason));
		bridge->failed = true;
	}
	subscriptions_confirm_one(bridge);
}

/* Returns 0 if none matches. */
static u32 first_identifier(const struct bridge *bridge, const char *topic)
{
	const struct patterns *patterns = &bridge->options->from_mqtt;
	bool matches = false;
	u32 first = 0;

	if (!strcmp(topic, bridge->reply_topic))
		return REPLY_IDENTIFIER;
	while (!matches && first < patterns->count)
		mosquitto_topic_matches_sub(patterns->list[first++], topic, &matches);
	return matches ? first : 0;
}

bool subscriptions_is_first_copy(const struct bridge *bridge, const char *topic,
				 const mosquitto_property *properties)
{
	u32 first = first_identifier(bridge, topic), identifier;
	bool has_any = false;

	while ((properties = mosquitto_property_read_varint(
			properties, MQTT_PROP_SUBSCRIPTION_IDENTIFIER, &identifier, has_any))) {
		if (identifier == first)
			return true;
		has_any = true;
	}
	return !has_any || !first;
}
