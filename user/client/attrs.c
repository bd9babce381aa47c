// SPDX-License-Identifier: BSD-2-Clause
#include "client/attrs.h"

#include "base/topic.h"

const char *attrs_encode(struct encoder *e, const struct vine_attr *attrs, size_t n)
{
	if (n > VINE_MAX_ATTRS)
		return ATTRS_TOO_MANY;
	for (size_t i = 0; i < n; i++) {
		if (!attrs[i].name || !attrs[i].value)
			return "an attribute's name or value is NULL";
		put_bytes(e, attrs[i].name, strlen(attrs[i].name) + 1);
		put_bytes(e, attrs[i].value, strlen(attrs[i].value) + 1);
	}
	return e->overflow ? ATTRS_TOO_LONG : attrs_check(e->buf, e->len);
}

size_t attrs_decode(struct vine_attr *attrs, const u8 *bytes, size_t len)
{
	const char *text = (const char *)bytes, *end = text + len;
	size_t n = 0;

	if (attrs_check(bytes, len))
		return 0;
	for (; text < end; n++) {
		attrs[n].name = text;
		attrs[n].value = text + strlen(text) + 1;
		text = attrs[n].value + strlen(attrs[n].value) + 1;
	}
	return n;
}
