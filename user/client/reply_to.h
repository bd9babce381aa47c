/* SPDX-License-Identifier: BSD-2-Clause */
/* A return address as the string that an application sees, which is its bytes in hexadecimal. */
#ifndef CLIENT_REPLY_TO_H
#define CLIENT_REPLY_TO_H

#include "base/event_header.h"

#define REPLY_TO_SIZE (2 * RETURN_ADDRESS_MAX_BYTES + 1)

void reply_to_format(char text[REPLY_TO_SIZE], const struct return_address *address);
bool reply_to_parse(const char *text, struct return_address *address);

#endif
