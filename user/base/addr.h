/* SPDX-License-Identifier: BSD-2-Clause */
/* A UDP address as a plain value, the same for IPv4 and IPv6. */
#ifndef BASE_ADDR_H
#define BASE_ADDR_H

#include "base/codec.h"

struct sockaddr;
struct sockaddr_storage;

struct addr {
	u8 ip[16]; /* IPv4 is mapped, as ::ffff:a.b.c.d */
	u16 port;
};

/* Both ends of an exchange. With an unspecified local address, the kernel picks the source. */
struct path {
	struct addr local;
	struct addr remote;
};

struct addr_text {
	char s[64];
};

bool addr_is_v4(const struct addr *addr);
bool addr_is_unspecified(const struct addr *addr); /* :: or 0.0.0.0 */
bool addr_equal(const struct addr *a, const struct addr *b);

/* "192.0.2.1:8463" or "[2001:db8::1]:8463". Use as addr_format(a).s. */
struct addr_text addr_format(const struct addr *addr);

/* For AF_INET and AF_INET6; false for any other family. */
bool addr_from_sockaddr(struct addr *addr, const struct sockaddr *sa);

/* A mapped IPv4 address becomes an AF_INET one. Returns the length of the result. */
unsigned int addr_to_sockaddr(const struct addr *addr, struct sockaddr_storage *ss);

/* On the wire an address takes 7 bytes for IPv4, and 19 for IPv6. */
#define ADDR_MAX_BYTES 19
void put_addr(struct encoder *e, const struct addr *addr);
void get_addr(struct decoder *d, struct addr *addr);

#endif
