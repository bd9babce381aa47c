// SPDX-License-Identifier: BSD-2-Clause
#include "base/addr.h"

#include <arpa/inet.h>
#include <stdio.h>

#define V4_OFFSET 12
#define V4_BYTES 4

static const struct addr any_v4 = { .ip = { [10] = 0xff, [11] = 0xff } };

bool addr_is_v4(const struct addr *addr)
{
	return !memcmp(addr->ip, any_v4.ip, V4_OFFSET);
}

bool addr_is_unspecified(const struct addr *addr)
{
	return !memcmp(addr->ip, any_v4.ip, sizeof(addr->ip)) ||
	       !memcmp(addr->ip, &in6addr_any, sizeof(addr->ip));
}

bool addr_equal(const struct addr *a, const struct addr *b)
{
	return a->port == b->port && !memcmp(a->ip, b->ip, sizeof(a->ip));
}

struct addr_text addr_format(const struct addr *addr)
{
	char ip[INET6_ADDRSTRLEN];
	struct addr_text text;

	if (addr_is_v4(addr)) {
		inet_ntop(AF_INET, addr->ip + V4_OFFSET, ip, sizeof(ip));
		snprintf(text.s, sizeof(text.s), "%s:%u", ip, addr->port);
	} else {
		inet_ntop(AF_INET6, addr->ip, ip, sizeof(ip));
		snprintf(text.s, sizeof(text.s), "[%s]:%u", ip, addr->port);
	}
	return text;
}

bool addr_from_sockaddr(struct addr *addr, const struct sockaddr *sa)
{
	const struct sockaddr_in6 *v6 = (const void *)sa;
	const struct sockaddr_in *v4 = (const void *)sa;

	switch (sa->sa_family) {
	case AF_INET:
		*addr = any_v4;
		memcpy(addr->ip + V4_OFFSET, &v4->sin_addr, V4_BYTES);
		addr->port = ntohs(v4->sin_port);
		return true;
	case AF_INET6:
		memcpy(addr->ip, &v6->sin6_addr, sizeof(addr->ip));
		addr->port = ntohs(v6->sin6_port);
		return true;
	default:
		return false;
	}
}

unsigned int addr_to_sockaddr(const struct addr *addr, struct sockaddr_storage *ss)
{
	struct sockaddr_in6 *v6 = (void *)ss;
	struct sockaddr_in *v4 = (void *)ss;

	if (addr_is_v4(addr)) {
		*v4 = (struct sockaddr_in){ .sin_family = AF_INET, .sin_port = htons(addr->port) };
		memcpy(&v4->sin_addr, addr->ip + V4_OFFSET, V4_BYTES);
		return sizeof(*v4);
	}
	*v6 = (struct sockaddr_in6){ .sin6_family = AF_INET6, .sin6_port = htons(addr->port) };
	memcpy(&v6->sin6_addr, addr->ip, sizeof(addr->ip));
	return sizeof(*v6);
}

void put_addr(struct encoder *e, const struct addr *addr)
{
	size_t len = addr_is_v4(addr) ? V4_BYTES : sizeof(addr->ip);

	put_u8(e, len);
	put_bytes(e, addr->ip + sizeof(addr->ip) - len, len);
	put_u16(e, addr->port);
}

void get_addr(struct decoder *d, struct addr *addr)
{
	size_t len = get_u8(d);

	*addr = any_v4;
	if (len == V4_BYTES || len == sizeof(addr->ip))
		get_copy(d, addr->ip + sizeof(addr->ip) - len, len);
	else
		d->bad = true;
	addr->port = get_u16(d);
}
