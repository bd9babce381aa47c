// SPDX-License-Identifier: BSD-2-Clause
#include "cli/sub_json.h"

#include <inttypes.h>
#include <jansson.h>
#include <sodium.h>
#include <stdlib.h>

#include "base/utf8.h"

/*
 * jansson has no unsigned 64-bit numbers, so the line is put together here and jansson writes only
 * the text in it. The output is ASCII, so that nothing in it can act on a terminal.
 */
static void print_member(const char *before, json_t *value)
{
	fputs(before, stdout);
	if (value)
		json_dumpf(value, stdout, JSON_ENCODE_ANY | JSON_COMPACT | JSON_ENSURE_ASCII);
	else
		fputs("null", stdout);
	json_decref(value);
}

static void print_number(const char *before, u64 number, bool known)
{
	if (known)
		printf("%s%" PRIu64, before, number);
	else
		print_member(before, NULL);
}

static json_t *attrs_object(const struct vine_event *event)
{
	json_t *attrs = json_object();

	for (size_t i = 0; i < event->n_attrs; i++)
		json_object_set_new(attrs, event->attrs[i].name,
				    json_string(event->attrs[i].value));
	return attrs;
}

static void print_payload(const void *payload, size_t len)
{
	size_t size = sodium_base64_encoded_len(len, sodium_base64_VARIANT_ORIGINAL);
	char *base64;

	if (utf8_valid(payload, len)) {
		print_member(",\"payload\":", json_stringn_nocheck(payload, len));
		return;
	}
	base64 = xmalloc(size);
	printf(",\"payload_base64\":\"%s\"",
	       sodium_bin2base64(base64, size, payload, len, sodium_base64_VARIANT_ORIGINAL));
	free(base64);
}

void sub_json_print(const struct vine_event *event)
{
	print_member("{\"topic\":", json_string(event->topic));
	print_member(",\"origin\":", json_string(event->origin));
	print_number(",\"epoch\":", event->epoch, event->origin);
	if (event->kind == VINE_GAP) {
		print_number(",\"lost\":", event->lost, event->lost != VINE_LOST_UNKNOWN);
	} else {
		print_number(",\"seq\":", event->seq, true);
		print_member(",\"attrs\":", attrs_object(event));
		print_payload(event->payload, event->len);
	}
	puts("}");
}
