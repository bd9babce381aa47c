// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/ipsec.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>

/* Included after netinet/in.h, or the two would define the same types. */
#include <linux/xfrm.h>

struct ipsec_policy {
	struct xfrm_selector selector;
	u32 priority; /* the lowest wins */
	bool bypass;
};

static void read_policy(void *ctx, const struct nlmsghdr *msg)
{
	struct xfrm_userpolicy_info info;
	struct ipsec *ipsec = ctx;
	bool bypass;

	memcpy(&info, mnl_nlmsg_get_payload(msg), sizeof(info));
	/* A policy with an interface id applies only to what is routed into that xfrm interface. */
	if (info.dir != XFRM_POLICY_OUT || netlink_attr(msg, sizeof(info), XFRMA_IF_ID))
		return;
	bypass = info.action == XFRM_POLICY_ALLOW && !netlink_attr(msg, sizeof(info), XFRMA_TMPL);

	/*
	 * We cannot evaluate a condition on the mark, interface or security context. To be safe, we
	 * assume that it holds for a policy that protects, and fails for one that bypasses.
	 */
	if (bypass && (info.sel.ifindex || netlink_attr(msg, sizeof(info), XFRMA_MARK) ||
		       netlink_attr(msg, sizeof(info), XFRMA_SEC_CTX)))
		return;
	ipsec->policies =
		xreallocarray(ipsec->policies, ipsec->n_policies + 1, sizeof(*ipsec->policies));
	ipsec->policies[ipsec->n_policies++] =
		(struct ipsec_policy){ info.sel, info.priority, bypass };
}

static void read_default(void *ctx, const struct nlmsghdr *msg)
{
	const struct xfrm_userpolicy_default *policy = mnl_nlmsg_get_payload(msg);
	struct ipsec *ipsec = ctx;

	ipsec->blocks_by_default = policy->out == XFRM_USERPOLICY_BLOCK;
}

void ipsec_update(struct ipsec *ipsec)
{
	struct xfrm_userpolicy_id all = { 0 };
	struct xfrm_userpolicy_default none = { 0 };

	netlink_events(&ipsec->events, NULL, NULL);
	ipsec->n_policies = 0;
	/* The length is 0 because the kernel would parse a dump's header as attributes. */
	netlink_begin(&ipsec->requests, XFRM_MSG_GETPOLICY, NLM_F_DUMP, &all, 0);
	ipsec->unread = netlink_finish(&ipsec->requests, read_policy, ipsec);
	netlink_begin(&ipsec->requests, XFRM_MSG_GETDEFAULT, 0, &none, sizeof(none));
	ipsec->unread |= !!netlink_finish(&ipsec->requests, read_default, ipsec);
}

int ipsec_open(struct ipsec *ipsec)
{
	int err = netlink_open(&ipsec->requests, NETLINK_XFRM, 0)
			  ?: netlink_open(&ipsec->events, NETLINK_XFRM,
					  XFRMGRP_POLICY | XFRMGRP_EXPIRE);

	if (!err)
		ipsec_update(ipsec);
	return err == -EPROTONOSUPPORT ? 0 : err;
}

void ipsec_close(struct ipsec *ipsec)
{
	netlink_close(&ipsec->requests);
	netlink_close(&ipsec->events);
	free(ipsec->policies);
}

static bool in_prefix(const struct addr *addr, const xfrm_address_t *prefix, unsigned int bits)
{
	size_t len = addr_is_v4(addr) ? sizeof(prefix->a4) : sizeof(prefix->a6);
	const u8 *ours = addr->ip + sizeof(addr->ip) - len, *theirs = (const u8 *)prefix;

	for (size_t i = 0; i < len && 8 * i < bits; i++) {
		if ((ours[i] ^ theirs[i]) >> (8 - MIN(bits - 8 * i, 8)))
			return false;
	}
	return true;
}

static bool selects(const struct xfrm_selector *selector, const struct path *path)
{
	return selector->family == (addr_is_v4(&path->remote) ? AF_INET : AF_INET6) &&
	       (!selector->proto || selector->proto == IPPROTO_UDP) &&
	       in_prefix(&path->local, &selector->saddr, selector->prefixlen_s) &&
	       in_prefix(&path->remote, &selector->daddr, selector->prefixlen_d) &&
	       !((htons(path->local.port) ^ selector->sport) & selector->sport_mask) &&
	       !((htons(path->remote.port) ^ selector->dport) & selector->dport_mask);
}

bool ipsec_covers(const struct ipsec *ipsec, const struct path *path)
{
	const struct ipsec_policy *best = NULL;

	for (size_t i = 0; i < ipsec->n_policies; i++) {
		const struct ipsec_policy *policy = &ipsec->policies[i];

		if (!selects(&policy->selector, path))
			continue;
		if (!best || policy->priority < best->priority ||
		    (policy->priority == best->priority && !policy->bypass))
			best = policy;
	}
	return ipsec->unread || (best ? !best->bypass : ipsec->blocks_by_default);
}
