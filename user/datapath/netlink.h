/* SPDX-License-Identifier: BSD-2-Clause */
/* Sends netlink requests, and reads replies and events. It logs nothing. */
#ifndef DATAPATH_NETLINK_H
#define DATAPATH_NETLINK_H

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <stdalign.h>

#include "base/addr.h"

struct netlink {
	struct mnl_socket *socket;
	u32 seq;
	alignas(struct nlmsghdr) u8 request[512];
	char refusal[160]; /* the kernel's extended ACK message, if the last request failed */
};

typedef void netlink_reply_fn(void *ctx, const struct nlmsghdr *reply);

/* The bus is NETLINK_ROUTE or the like. With groups, the socket is for events only. */
int netlink_open(struct netlink *nl, int bus, unsigned int groups);
void netlink_close(struct netlink *nl);

/* Starts a request with a copy of its family's header. */
struct nlmsghdr *netlink_begin(struct netlink *nl, u16 type, u16 flags, const void *header,
			       size_t len);

/* Sends the request and calls fn for each reply. fn may be NULL, and must not use nl. */
int netlink_finish(struct netlink *nl, netlink_reply_fn *fn, void *ctx);

/* Why the last request failed: the kernel's message if it gave one, else the errno's. */
const char *netlink_error(const struct netlink *nl, int err);

/* Calls fn, which may be NULL, for a bounded batch of events. Returns false if some were lost. */
bool netlink_events(struct netlink *nl, netlink_reply_fn *fn, void *ctx);

/* The attribute of that type after a header of that size, or within another; else NULL. */
const struct nlattr *netlink_attr(const struct nlmsghdr *msg, size_t header_len, u16 type);
const struct nlattr *netlink_nested(const struct nlattr *nest, u16 type);

/* Reads an attribute of 8, 16 or 32 bits. */
u32 netlink_number(const struct nlattr *attr, u32 if_absent);
bool netlink_mac(const struct nlattr *attr, u8 *mac);
bool netlink_ip(const struct nlattr *attr, struct addr *addr);
bool netlink_read_ip(struct addr *addr, const void *ip, size_t len);
void netlink_put_ip(struct nlmsghdr *msg, u16 type, const struct addr *addr);

#endif
