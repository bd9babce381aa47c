// SPDX-License-Identifier: BSD-2-Clause
#include "client/reply_to.h"

#include "base/topic.h"

static const char digits[] = "0123456789abcdef";

void reply_to_format(char text[REPLY_TO_SIZE], const struct return_address *address)
{
	u8 bytes[RETURN_ADDRESS_MAX_BYTES];
	struct encoder e = ENCODER(bytes, sizeof(bytes));

	put_return_address(&e, address);
	for (size_t i = 0; i < e.len; i++) {
		*text++ = digits[bytes[i] >> 4];
		*text++ = digits[bytes[i] & 15];
	}
	*text = '\0';
}

bool reply_to_parse(const char *text, struct return_address *address)
{
	size_t len = strspn(text, digits);
	u8 bytes[RETURN_ADDRESS_MAX_BYTES];
	struct decoder d = DECODER(bytes, len / 2);

	if (text[len] || len % 2 || len >= REPLY_TO_SIZE)
		return false;
	for (size_t i = 0; i < len / 2; i++)
		bytes[i] = (u8)((strchr(digits, text[2 * i]) - digits) << 4 |
				(strchr(digits, text[2 * i + 1]) - digits));
	get_return_address(&d, address);
	return decoder_done(&d) && !topic_check_reply(address->node, address->topic);
}
