// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/xdp.h"

#include <errno.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "bpf/xdp.skel.h"
#include "datapath/kernel_maps.h"
#include "datapath/xdp_budget.h"

/* A change of channels or offloads may end a driver's refusal, but brings no event. */
#define RETRY_US (30 * SEC)

/* With PREEMPT_RT, another packet can run between a broadcast and its copies, and spoil the job. */
static bool kernel_is_realtime(void)
{
	struct utsname name;

	return !uname(&name) && strstr(name.version, "PREEMPT_RT");
}

const char *xdp_obstacle(struct netlink *nl, const struct netdev *dev)
{
	if (kernel_is_realtime())
		return "XDP cannot replicate on a PREEMPT_RT kernel";
	return veth_obstacle(nl, dev);
}

static int load(const struct kernel *kernel, struct xdp_hook *hook)
{
	struct xdp_bpf *bpf = xdp_bpf__open();
	int err = bpf ? kernel_maps_share(kernel, bpf->obj) ?: xdp_bpf__load(bpf) : -errno;

	if (err || !bpf) {
		xdp_bpf__destroy(bpf);
		return err;
	}
	hook->bpf = bpf;
	hook->settings = &bpf->bss->port;
	hook->prog_id = program_id(bpf_program__fd(bpf->progs.vine_xdp));
	return 0;
}

/* Returns a hook without a port. Hooks are filled in order, so a spare is found before a load. */
static struct xdp_hook *take_spare(struct kernel *kernel, struct reason *why)
{
	for (struct xdp_hook *hook = kernel->hooks; hook < kernel->hooks + VINE_MAX_PORTS; hook++) {
		int err = hook->bpf ? 0 : load(kernel, hook);

		if (err == -EPERM && kernel->started)
			reason_set(why, err, "no XDP program is spare until the daemon restarts");
		else if (err)
			kernel_load_failure(why, err, "XDP");
		if (err || !hook->port)
			return err ? NULL : hook;
	}
	reason_set(why, -ENOSPC, "XDP runs on %d other ports, which is the most", VINE_MAX_PORTS);
	return NULL;
}

void xdp_load_spare(struct kernel *kernel)
{
	struct reason why;

	if (!kernel->no_xdp)
		take_spare(kernel, &why);
}

void xdp_unload_all(struct kernel *kernel)
{
	for (size_t i = 0; i < VINE_MAX_PORTS; i++)
		xdp_bpf__destroy(kernel->hooks[i].bpf);
}

static int fill_devmaps(const struct xdp_bpf *bpf, u32 ifindex)
{
	struct bpf_devmap_val entry = {
		.ifindex = ifindex,
		.bpf_prog.fd = bpf_program__fd(bpf->progs.vine_xdp_egress),
	};
	struct bpf_map *map;
	int err = 0;

	bpf_object__for_each_map(map, bpf->obj)
	{
		if (bpf_map__type(map) != BPF_MAP_TYPE_DEVMAP)
			continue;
		for (u32 i = 0; i < bpf_map__max_entries(map) && !err; i++)
			err = bpf_map_update_elem(bpf_map__fd(map), &i, &entry, BPF_ANY);
	}
	return err;
}

/* The earlier daemon's pinned BPF link, if its program is what runs on the port. */
static int inherited_bpf_link(const struct kernel *kernel, const struct netdev *dev)
{
	int fd = pins_get(&kernel->pins, pin_name_of(PIN_XDP_LINK, dev->ifindex).s);

	if (fd < 0 || (dev->native_xdp_id && attached_program_id(fd) == dev->native_xdp_id))
		return fd;
	close(fd);
	return -ENOENT;
}

static int set_by_netlink(struct netlink *nl, u32 ifindex, int prog_fd, int expected_fd)
{
	struct ifinfomsg ifi = { .ifi_index = (int)ifindex };
	struct nlmsghdr *msg = netlink_begin(nl, RTM_SETLINK, 0, &ifi, sizeof(ifi));
	struct nlattr *xdp = mnl_attr_nest_start(msg, IFLA_XDP);

	mnl_attr_put_u32(msg, IFLA_XDP_FD, prog_fd);
	mnl_attr_put_u32(msg, IFLA_XDP_EXPECTED_FD, expected_fd);
	mnl_attr_put_u32(msg, IFLA_XDP_FLAGS, XDP_FLAGS_DRV_MODE | XDP_FLAGS_REPLACE);
	mnl_attr_nest_end(msg, xdp);
	return netlink_finish(nl, NULL, NULL);
}

/* Creating a BPF link fails with only an errno. The same request by netlink gets a message. */
static int explain_refusal(struct datapath *dp, struct interface *port, int prog_fd, int err)
{
	struct driver driver = driver_of(dp->udp.fd, &port->dev);
	bool hinted;

	if (!set_by_netlink(&dp->netlink, port->dev.ifindex, prog_fd, -1))
		set_by_netlink(&dp->netlink, port->dev.ifindex, -1, prog_fd);
	hinted = !dp->netlink.refusal[0] && driver.hint;
	return reason_set(&port->no_xdp, err, "%s refuses XDP: %s%s%s", driver.name,
			  netlink_error(&dp->netlink, err), hinted ? "; " : "",
			  hinted ? driver.hint : "");
}

/* Returns the BPF link, or an error with its reason in port->no_xdp. */
static int attach(struct datapath *dp, struct interface *port, struct xdp_hook *hook, int inherited)
{
	LIBBPF_OPTS(bpf_link_create_opts, native, .flags = XDP_FLAGS_DRV_MODE);
	int prog_fd = bpf_program__fd(hook->bpf->progs.vine_xdp);
	int fd = inherited, err;

	hook->settings->path = 0;
	if (inherited < 0)
		fd = bpf_link_create(prog_fd, (int)port->dev.ifindex, BPF_XDP, &native);
	if (fd < 0)
		return explain_refusal(dp, port, prog_fd, fd);
	err = fill_devmaps(hook->bpf, port->dev.ifindex);
	if (!err && inherited >= 0)
		err = bpf_link_update(fd, prog_fd, NULL);
	if (!err)
		return fd;
	close(fd);
	return reason_set(&port->no_xdp, err, "cannot set XDP up: %s", strerror(-err));
}

static void try_to_attach(struct datapath *dp, struct interface *port, u64 now_us)
{
	struct kernel *kernel = dp->kernel;
	struct xdp_hook *hook;
	int inherited;

	if (now_us < port->xdp_retry_us && port->dev.mtu == port->refused_mtu)
		return;
	inherited = inherited_bpf_link(kernel, &port->dev);
	if (inherited < 0 && port->dev.has_xdp) {
		reason_set(&port->no_xdp, -EBUSY, "it has another XDP program");
		return;
	}
	hook = take_spare(kernel, &port->no_xdp);
	if (hook)
		hook->bpf_link_fd = attach(dp, port, hook, inherited);
	else if (inherited >= 0)
		close(inherited);
	if (!hook || hook->bpf_link_fd < 0) {
		port->xdp_retry_us = now_us + RETRY_US;
		port->refused_mtu = port->dev.mtu;
		return;
	}
	kernel->proved_ports &= ~VINE_PATH_XDP(hook - kernel->hooks);
	hook->port = port;
	port->hook = hook;
	port->dev.native_xdp_id = hook->prog_id;
	xdp_budget_begin(dp, hook);
	if (kernel->started)
		pins_put(&kernel->pins, pin_name_of(PIN_XDP_LINK, port->dev.ifindex).s,
			 hook->bpf_link_fd);
}

void xdp_release(struct interface *port)
{
	if (!port->hook)
		return;
	close(port->hook->bpf_link_fd);
	port->hook->port = NULL;
	port->hook = NULL;
}

void xdp_ensure(struct datapath *dp, struct interface *port, u64 now_us)
{
	const char *obstacle = dp->kernel->no_xdp ?: xdp_obstacle(&dp->netlink, &port->dev);

	if (port->hook && port->dev.native_xdp_id != port->hook->prog_id)
		xdp_release(port);
	if (!port->hook && !obstacle)
		try_to_attach(dp, port, now_us);
	if (port->hook && !obstacle && port->dev.standby)
		obstacle = "its bond keeps it on standby";
	if (port->hook && !obstacle && now_us < port->hook->rest_end_us)
		obstacle = "its driver has lately dropped XDP's copies";
	if (obstacle)
		reason_set(&port->no_xdp, 0, "%s", obstacle);
	if (port->hook)
		port->hook->settings->path =
			obstacle ? 0 : VINE_PATH_XDP(port->hook - dp->kernel->hooks);
}
