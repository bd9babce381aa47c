// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/tc.h"

#include <errno.h>
#include <linux/pkt_cls.h>
#include <unistd.h>

#include "datapath/kernel_maps.h"
#include "datapath/tc_filter.h"

/* BPF_F_BEFORE and BPF_MPROG_MAX of Linux 6.6. */
#define AT_HEAD (1U << 3)
#define MAX_PROGRAMS 64

/* Where the program is in the interface's tcx chain, from 0. -ENOENT if it is not there. */
static int position_of(u32 ifindex, u32 prog_id)
{
	u32 ids[MAX_PROGRAMS], n = ARRAY_SIZE(ids), flags;
	int err = bpf_prog_query((int)ifindex, TCX_INGRESS, 0, &flags, ids, &n);

	for (u32 i = 0; !err && i < n; i++) {
		if (ids[i] == prog_id)
			return (int)i;
	}
	return err ?: -ENOENT;
}

void tc_open(struct kernel *kernel)
{
	kernel->has_tcx = position_of(LOOPBACK_IFINDEX, 0) != -EINVAL;
	kernel->bpf->bss->consumed = kernel->has_tcx ? TC_ACT_SHOT : TC_ACT_STOLEN;
}

void tc_release(struct interface *interface)
{
	if (interface->tcx_fd >= 0)
		close(interface->tcx_fd);
	interface->tcx_fd = -1;
	interface->has_tc = false;
}

/* Returns a BPF link. An earlier daemon's is given our program, so forwarding never pauses. */
static int tcx_attach(struct kernel *kernel, u32 ifindex)
{
	LIBBPF_OPTS(bpf_link_create_opts, first, .flags = AT_HEAD);
	int prog_fd = bpf_program__fd(kernel->bpf->progs.vine_tc);
	int fd = pins_get(&kernel->pins, pin_name_of(PIN_TCX_LINK, ifindex).s);

	if (fd >= 0 && position_of(ifindex, attached_program_id(fd)) >= 0 &&
	    !bpf_link_update(fd, prog_fd, NULL))
		return fd;
	if (fd >= 0)
		close(fd);
	fd = bpf_link_create(prog_fd, (int)ifindex, TCX_INGRESS, &first);
	if (fd >= 0 && kernel->started)
		pins_put(&kernel->pins, pin_name_of(PIN_TCX_LINK, ifindex).s, fd);
	return fd;
}

static bool is_attached(struct datapath *dp, const struct interface *interface)
{
	u32 ifindex = interface->dev.ifindex, prog_id = dp->kernel->tc_id;

	if (!interface->has_tc)
		return false;
	return dp->kernel->has_tcx ? position_of(ifindex, prog_id) != -ENOENT
				   : tc_filter_is_there(&dp->netlink, ifindex, prog_id);
}

bool tc_ensure(struct datapath *dp, struct interface *interface)
{
	struct kernel *kernel = dp->kernel;
	u32 ifindex = interface->dev.ifindex;
	int err;

	if (is_attached(dp, interface))
		return false;
	tc_release(interface);
	if (kernel->has_tcx)
		err = interface->tcx_fd = tcx_attach(kernel, ifindex);
	else
		err = tc_filter_add(&dp->netlink, ifindex,
				    bpf_program__fd(kernel->bpf->progs.vine_tc), &dp->udp.address);
	if (err < 0)
		reason_set(&interface->no_tc, err, "the kernel refuses a TC program: %s",
			   kernel->has_tcx ? strerror(-err) : netlink_error(&dp->netlink, err));
	interface->has_tc = err >= 0;
	interface->bypassed = NULL;
	interface->strays = 0;
	return interface->has_tc;
}

/* tcx holds a program only once, so we must detach first. Meanwhile data goes by the socket. */
bool tc_go_first(struct datapath *dp, struct interface *interface)
{
	if (interface->tcx_fd < 0 || position_of(interface->dev.ifindex, dp->kernel->tc_id) <= 0)
		return false;
	bpf_link_detach(interface->tcx_fd);
	return tc_ensure(dp, interface);
}
