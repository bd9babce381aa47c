/* SPDX-License-Identifier: BSD-2-Clause */
/* Tracks the host's outbound IPsec policies, which the kernel's copies would bypass. */
#ifndef DATAPATH_IPSEC_H
#define DATAPATH_IPSEC_H

#include "datapath/netlink.h"

struct ipsec {
	struct netlink requests;
	struct netlink events; /* without a socket on a kernel that has no IPsec */
	struct ipsec_policy *policies;
	size_t n_policies;
	bool blocks_by_default;
	bool unread; /* reading the policies failed, so every path counts as covered */
};

int ipsec_open(struct ipsec *ipsec);
void ipsec_close(struct ipsec *ipsec);

/* Takes the events that wait, and reads the policies anew. */
void ipsec_update(struct ipsec *ipsec);

/* Whether a policy would, or might, transform or block the socket's datagrams on that path. */
bool ipsec_covers(const struct ipsec *ipsec, const struct path *path);

#endif
