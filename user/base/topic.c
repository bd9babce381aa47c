// SPDX-License-Identifier: BSD-2-Clause
#include "base/topic.h"

#include <string.h>

#include "base/contact.h"
#include "base/utf8.h"

static const char *check_owner(const char *name)
{
	if (!*name)
		return "a leading @ names a node's feed, as in @alice, but no name follows";
	if (strlen(name) > VINE_MAX_NAME)
		return "a leading @ names a node's feed, and a node's name has at most " LIMIT_TEXT(
			VINE_MAX_NAME) " bytes";
	for (const char *c = name; *c; c++) {
		if ((u8)*c < ' ' || *c == '/' || *c == '\x7f')
			return "a leading @ names a node's feed, and a node's name holds no / and no control characters";
	}
	return NULL;
}

static const char *check_spelling(const char *topic)
{
	size_t len = strnlen(topic, VINE_MAX_TOPIC + 1);

	if (!len)
		return "the topic is empty";
	if (len > VINE_MAX_TOPIC)
		return "the topic is over the limit of " LIMIT_TEXT(VINE_MAX_TOPIC) " bytes";
	if (!utf8_valid(topic, len))
		return "the topic is not UTF-8";
	return topic_is_feed(topic) ? check_owner(topic + 1) : NULL;
}

const char *topic_check_publish(const char *topic)
{
	if (strpbrk(topic, "+#"))
		return "the topic of an event cannot hold the wildcards + and #";
	return check_spelling(topic);
}

bool topic_is_foreign_feed(const char *topic, const char *node_name)
{
	return topic_is_feed(topic) && strcmp(topic + 1, node_name) != 0;
}

const char *topic_check_exact(const char *topic)
{
	if (strpbrk(topic, "+#"))
		return "name one topic, without the wildcards + and #";
	return check_spelling(topic);
}

const char *topic_check_pattern(const char *pattern)
{
	for (const char *c = pattern; (c = strpbrk(c, "+#")); c++) {
		if (pattern[0] == '@')
			return "the wildcards + and # do not match feeds: name each feed";
		if ((c > pattern && c[-1] != '/') || (c[1] && c[1] != '/'))
			return "the wildcards + and # stand for whole levels, as in a/+/b/#";
		if (*c == '#' && c[1])
			return "the wildcard # can only be the last level";
	}
	return check_spelling(pattern);
}

const char *topic_check_reply(u64 node, const char *topic)
{
	return node && !*topic ? NULL : topic_check_publish(topic);
}

const char *topic_check_queue(const char *pattern, const char *queue)
{
	size_t len = strnlen(queue, VINE_MAX_QUEUE_NAME + 1);

	if (topic_is_feed(pattern))
		return "a feed cannot have a queue group";
	if (!len)
		return "the queue group's name is empty";
	if (len > VINE_MAX_QUEUE_NAME)
		return "the queue group's name is over the limit of " LIMIT_TEXT(
			VINE_MAX_QUEUE_NAME) " bytes";
	return topic_check_pattern(pattern);
}

/* An attribute's name must not hold the characters that end a name in a filter. */
static const char *check_name(const char *name, const char *const *earlier, size_t n_earlier)
{
	if (!*name)
		return "an attribute has no name";
	for (const char *c = name; *c; c++) {
		if ((u8)*c < ' ' || strchr("=!<>^~,\"\x7f", *c))
			return "an attribute's name cannot hold control characters or any of =!<>^~,\"";
	}
	for (size_t i = 0; i < n_earlier; i++) {
		if (!strcmp(earlier[i], name))
			return "two attributes have the same name";
	}
	return NULL;
}

const char *attrs_check(const u8 *attrs, size_t len)
{
	const char *names[VINE_MAX_ATTRS];
	size_t n = 0;

	for (size_t at = 0; at < len; n++) {
		const char *name = (const char *)attrs + at;
		const char *problem;

		if (n == VINE_MAX_ATTRS)
			return ATTRS_TOO_MANY;
		at += strnlen(name, len - at) + 1;
		if (at >= len || attrs[len - 1])
			return "an attribute has no value";
		at += strlen((const char *)attrs + at) + 1;
		problem = check_name(name, names, n);
		if (problem)
			return problem;
		names[n] = name;
	}
	if (len - 2 * n > VINE_MAX_ATTR_BYTES)
		return ATTRS_TOO_LONG;
	return utf8_valid(attrs, len) ? NULL : "an attribute is not UTF-8";
}
