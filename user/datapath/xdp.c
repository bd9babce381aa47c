// SPDX-License-Identifier: BSD-2-Clause
/* Puts the XDP program on an interface, but only where what it sends is known to leave. */
#include <errno.h>
#include <stdio.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "base/log.h"
#include "datapath/kernel.h"

/*
 * A broadcast skips a driver that cannot transmit redirected frames without a word, and Linux 6.1
 * has no way to ask. These can, once they have a native program.
 */
static const char *const transmitting_drivers[] = {
	"bnxt_en", "ena",	"i40e",	  "ice",   "igb", "igc",
	"ixgbe",   "mlx5_core", "mvneta", "mvpp2", "sfc", "virtio_net",
};

struct pin_name {
	char s[32];
};

static struct pin_name link_pin(const struct link_info *link)
{
	struct pin_name name;

	snprintf(name.s, sizeof(name.s), PIN_XDP_LINK "%u", link->ifindex);
	return name;
}

static int prove_veth(struct datapath *dp, const struct link_info *link, struct reason *why)
{
	struct link_info peer;
	int err = netlink_link(&dp->netlink, link->peer_ifindex, link->peer_namespace, &peer);

	if (err)
		return reason_set(why, err, "cannot inspect the veth peer of %s: %s", link->name,
				  strerror(-err));
	if (!peer.native_xdp_id)
		return reason_set(
			why, -EOPNOTSUPP,
			"the veth peer of %s has no native XDP program, and would lose what XDP sends",
			link->name);
	return 0;
}

static int prove_transmit(struct datapath *dp, const struct link_info *link, struct reason *why)
{
	struct driver_name driver = interface_driver(dp, link);

	if (!strcmp(driver.s, "veth"))
		return prove_veth(dp, link, why);
	for (size_t i = 0; i < ARRAY_SIZE(transmitting_drivers); i++) {
		if (!strcmp(driver.s, transmitting_drivers[i]))
			return 0;
	}
	return reason_set(why, -EOPNOTSUPP,
			  "the driver of %s (%s) is not known to transmit from XDP", link->name,
			  driver.s);
}

/* There, another packet can come between a broadcast and its copies. */
static bool kernel_is_realtime(void)
{
	struct utsname name;

	return !uname(&name) && strstr(name.version, "PREEMPT_RT");
}

int xdp_prove(struct datapath *dp, const struct link_info *link, struct reason *why)
{
	if (kernel_is_realtime())
		return reason_set(why, -EOPNOTSUPP, "XDP cannot replicate on a PREEMPT_RT kernel");
	return prove_transmit(dp, link, why);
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

static int load(const struct kernel *kernel, struct xdp_hook *hook, u32 ifindex)
{
	int err;

	hook->bpf = xdp_bpf__open();
	if (!hook->bpf)
		return -errno;
	hook->bpf->bss->transmits = true;
	err = kernel_maps_share(kernel, hook->bpf->obj) ?: xdp_bpf__load(hook->bpf);
	return err ?: fill_devmaps(hook->bpf, ifindex);
}

static struct bpf_link_info link_info_of(int fd)
{
	struct bpf_link_info info = { 0 };
	u32 len = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &len);
	return info;
}

/* The earlier daemon's link, if that is what runs on the interface. */
static int inherited_link(const struct kernel *kernel, const struct link_info *link)
{
	int fd = pins_get(&kernel->pins, link_pin(link).s);

	if (fd < 0 || (link->native_xdp_id && link_info_of(fd).prog_id == link->native_xdp_id))
		return fd;
	close(fd);
	return -ENOENT;
}

static int attach(struct kernel *kernel, struct xdp_hook *hook, const struct link_info *link,
		  struct reason *why)
{
	LIBBPF_OPTS(bpf_link_create_opts, native, .flags = XDP_FLAGS_DRV_MODE);
	int prog_fd, err;

	hook->link_fd = inherited_link(kernel, link);
	if (hook->link_fd < 0 && link->has_xdp)
		return reason_set(why, -EBUSY, "%s already has another XDP program", link->name);
	err = load(kernel, hook, link->ifindex);
	if (err)
		return kernel_load_failure(why, err, "XDP");

	prog_fd = bpf_program__fd(hook->bpf->progs.vine_xdp);
	if (hook->link_fd >= 0) {
		err = bpf_link_update(hook->link_fd, prog_fd, NULL);
	} else {
		hook->link_fd = bpf_link_create(prog_fd, (int)link->ifindex, BPF_XDP, &native);
		err = MIN(hook->link_fd, 0);
	}
	if (err)
		return reason_set(
			why, err,
			"%s refuses a native XDP program (%s), as most do with jumbo frames",
			link->name, strerror(-err));
	hook->link_id = link_info_of(hook->link_fd).id;
	hook->tx_dropped = link->tx_dropped;
	return 0;
}

int xdp_attach(struct datapath *dp, size_t interface, struct reason *why)
{
	struct xdp_hook *hook = &dp->kernel->hooks[interface];
	const struct link_info *link = &dp->interfaces[interface];
	int err;

	err = xdp_prove(dp, link, why) ?: attach(dp->kernel, hook, link, why);
	if (err)
		xdp_release(hook);
	return err;
}

int xdp_pin(const struct datapath *dp, size_t interface)
{
	const struct xdp_hook *hook = &dp->kernel->hooks[interface];

	if (!hook->bpf)
		return 0;
	return pins_put(&dp->kernel->pins, link_pin(&dp->interfaces[interface]).s, hook->link_fd);
}

/* A link that is not pinned detaches here. */
void xdp_release(struct xdp_hook *hook)
{
	if (hook->link_fd >= 0)
		close(hook->link_fd);
	xdp_bpf__destroy(hook->bpf);
	*hook = (struct xdp_hook){ .link_fd = -1 };
}

void xdp_watch(struct datapath *dp, size_t interface)
{
	struct xdp_hook *hook = &dp->kernel->hooks[interface];
	struct link_info link;
	struct reason why;
	bool transmits;

	if (!hook->bpf || netlink_link(&dp->netlink, dp->interfaces[interface].ifindex,
				       NETLINK_OWN_NAMESPACE, &link))
		return;
	if (link.tx_dropped > hook->tx_dropped)
		dp->counters.dropped_interface_full += link.tx_dropped - hook->tx_dropped;
	hook->tx_dropped = link.tx_dropped;

	transmits = !prove_transmit(dp, &link, &why);
	if (transmits == hook->bpf->bss->transmits)
		return;
	hook->bpf->bss->transmits = transmits;
	if (transmits)
		log_info("datapath on %s: xdp again", link.name);
	else
		log_warn("datapath on %s: tc for now, as %s", link.name, why.s);
}
