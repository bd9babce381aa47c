// SPDX-License-Identifier: BSD-2-Clause
#include "mqtt/requests.h"

#include <stdlib.h>
#include <string.h>

static void forget_oldest(struct requests *requests)
{
	struct bridge_request *oldest = requests->oldest;

	requests->oldest = oldest->next;
	requests->bytes -= oldest->bytes;
	map_del(&requests->by_number, oldest->number);
	free(oldest);
}

void requests_add(struct requests *requests, u64 number, const char *reply_to,
		  const void *correlation, u16 correlation_len)
{
	size_t reply_to_size = strlen(reply_to) + 1, bytes = reply_to_size + correlation_len;
	struct bridge_request *request = xmalloc(sizeof(*request) + bytes);
	char *copies = (char *)(request + 1);

	*request = (struct bridge_request){ .number = number,
					    .reply_to = memcpy(copies, reply_to, reply_to_size),
					    .correlation_len = correlation_len,
					    .bytes = bytes };
	if (correlation)
		request->correlation = memcpy(copies + reply_to_size, correlation, correlation_len);
	while (requests->oldest && (requests->by_number.count == MAX_REQUESTS ||
				    requests->bytes + bytes > MAX_REQUEST_BYTES))
		forget_oldest(requests);
	*(requests->oldest ? &requests->newest->next : &requests->oldest) = request;
	requests->newest = request;
	requests->bytes += bytes;
	map_put(&requests->by_number, number, request);
}

const struct bridge_request *requests_find(const struct requests *requests, u64 number)
{
	return map_get(&requests->by_number, number);
}

void requests_clear(struct requests *requests)
{
	while (requests->oldest)
		forget_oldest(requests);
	map_clear(&requests->by_number);
}
