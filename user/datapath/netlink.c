// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/netlink.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdio.h>

#define REPLY_BYTES 32768
#define EVENTS_PER_BATCH 256

int netlink_open(struct netlink *nl, int bus, unsigned int groups)
{
	int err, on = 1;

	nl->socket = mnl_socket_open2(bus, SOCK_CLOEXEC | (groups ? SOCK_NONBLOCK : 0));
	if (nl->socket && !mnl_socket_bind(nl->socket, groups, MNL_SOCKET_AUTOPID)) {
		mnl_socket_setsockopt(nl->socket, NETLINK_EXT_ACK, &on, sizeof(on));
		mnl_socket_setsockopt(nl->socket, NETLINK_CAP_ACK, &on, sizeof(on));
		return 0;
	}
	err = -errno;
	netlink_close(nl);
	return err;
}

void netlink_close(struct netlink *nl)
{
	if (nl->socket)
		mnl_socket_close(nl->socket);
	nl->socket = NULL;
}

struct nlmsghdr *netlink_begin(struct netlink *nl, u16 type, u16 flags, const void *header,
			       size_t len)
{
	struct nlmsghdr *msg = mnl_nlmsg_put_header(memset(nl->request, 0, sizeof(nl->request)));

	msg->nlmsg_type = type;
	msg->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	msg->nlmsg_seq = ++nl->seq;
	memcpy(mnl_nlmsg_put_extra_header(msg, len), header, len);
	return msg;
}

static int read_verdict(struct netlink *nl, const struct nlmsghdr *msg)
{
	const struct nlattr *message = NULL;

	if (msg->nlmsg_type == NLMSG_ERROR && msg->nlmsg_flags & NLM_F_CAPPED)
		message = netlink_attr(msg, sizeof(struct nlmsgerr), NLMSGERR_ATTR_MSG);
	if (message)
		snprintf(nl->refusal, sizeof(nl->refusal), "%s", mnl_attr_get_str(message));
	return *(const int *)mnl_nlmsg_get_payload(msg);
}

/* Unlike mnl_cb_run(), this reads a dump to its end even if the table changed under it. */
int netlink_finish(struct netlink *nl, netlink_reply_fn *fn, void *ctx)
{
	const struct nlmsghdr *request = (const void *)nl->request;
	alignas(struct nlmsghdr) u8 buf[REPLY_BYTES];

	nl->refusal[0] = '\0';
	if (!nl->socket)
		return -ENOTCONN;
	if (mnl_socket_sendto(nl->socket, request, request->nlmsg_len) < 0)
		return -errno;
	for (;;) {
		int len = (int)mnl_socket_recvfrom(nl->socket, buf, sizeof(buf));
		const struct nlmsghdr *msg = (const void *)buf;

		if (len < 0 && errno != EINTR)
			return -errno;
		for (; mnl_nlmsg_ok(msg, len); msg = mnl_nlmsg_next(msg, &len)) {
			if (msg->nlmsg_seq != nl->seq)
				continue;
			if (msg->nlmsg_type == NLMSG_DONE || msg->nlmsg_type == NLMSG_ERROR)
				return read_verdict(nl, msg);
			if (fn)
				fn(ctx, msg);
		}
	}
}

const char *netlink_error(const struct netlink *nl, int err)
{
	return nl->refusal[0] ? nl->refusal : strerror(-err);
}

bool netlink_events(struct netlink *nl, netlink_reply_fn *fn, void *ctx)
{
	alignas(struct nlmsghdr) u8 buf[REPLY_BYTES];
	bool whole = true;

	for (int i = 0; i < EVENTS_PER_BATCH; i++) {
		int len = (int)mnl_socket_recvfrom(nl->socket, buf, sizeof(buf));
		const struct nlmsghdr *msg = (const void *)buf;

		if (len < 0 && errno == EAGAIN)
			break;
		whole &= len >= 0;
		for (; fn && mnl_nlmsg_ok(msg, len); msg = mnl_nlmsg_next(msg, &len))
			fn(ctx, msg);
	}
	return whole;
}

const struct nlattr *netlink_attr(const struct nlmsghdr *msg, size_t header_len, u16 type)
{
	const struct nlattr *attr;

	mnl_attr_for_each(attr, msg, header_len) {
		if (mnl_attr_get_type(attr) == type)
			return attr;
	}
	return NULL;
}

const struct nlattr *netlink_nested(const struct nlattr *nest, u16 type)
{
	const struct nlattr *attr;

	if (!nest)
		return NULL;
	mnl_attr_for_each_nested(attr, nest) {
		if (mnl_attr_get_type(attr) == type)
			return attr;
	}
	return NULL;
}

u32 netlink_number(const struct nlattr *attr, u32 if_absent)
{
	switch (attr ? mnl_attr_get_payload_len(attr) : 0) {
	case sizeof(u8):
		return mnl_attr_get_u8(attr);
	case sizeof(u16):
		return mnl_attr_get_u16(attr);
	case sizeof(u32):
		return mnl_attr_get_u32(attr);
	default:
		return if_absent;
	}
}

bool netlink_read_ip(struct addr *addr, const void *ip, size_t len)
{
	if (len != sizeof(struct in_addr) && len != sizeof(struct in6_addr))
		return false;
	*addr = (struct addr){ .ip = { [10] = 0xff, [11] = 0xff } };
	memcpy(addr->ip + sizeof(addr->ip) - len, ip, len);
	return true;
}

bool netlink_ip(const struct nlattr *attr, struct addr *addr)
{
	return attr &&
	       netlink_read_ip(addr, mnl_attr_get_payload(attr), mnl_attr_get_payload_len(attr));
}

void netlink_put_ip(struct nlmsghdr *msg, u16 type, const struct addr *addr)
{
	size_t len = addr_is_v4(addr) ? sizeof(struct in_addr) : sizeof(struct in6_addr);

	mnl_attr_put(msg, type, len, addr->ip + sizeof(addr->ip) - len);
}

bool netlink_mac(const struct nlattr *attr, u8 *mac)
{
	if (!attr || mnl_attr_get_payload_len(attr) != 6)
		return false;
	memcpy(mac, mnl_attr_get_payload(attr), 6);
	return true;
}
