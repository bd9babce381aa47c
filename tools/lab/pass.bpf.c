// SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause
/* Runs on the switch's ports: a veth takes frames sent by XDP only if it runs XDP itself. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

/* With frags, the port may have any MTU. */
SEC("xdp.frags")
int lab_pass(struct xdp_md *ctx __attribute__((unused)))
{
	return XDP_PASS;
}

char LICENSE[] SEC("license") = "Dual BSD/GPL";
