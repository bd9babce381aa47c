// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/unload.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <unistd.h>

#include "base/log.h"
#include "datapath/tc_filter.h"

/*
 * Clears the state map. We cannot remove a filter in another network namespace, but without a UDP
 * port it matches nothing.
 */
static void disarm(const struct pins *pins)
{
	int fd = pins_get(pins, "vine_state");
	struct bpf_map_info info = { 0 };
	struct vine_state blank = { 0 };
	u32 len = sizeof(info), zero = 0;

	if (fd < 0)
		return;
	if (!bpf_obj_get_info_by_fd(fd, &info, &len) && info.value_size == sizeof(blank))
		bpf_map_update_elem(fd, &zero, &blank, BPF_ANY);
	close(fd);
}

static int unload(struct netlink *nl, const char *pin_dir)
{
	struct tc_filter_match pinned = { 0 };
	struct pins pins;
	int err = pins_open(&pins, pin_dir, false);

	if (err)
		return err == -ENODEV ? -ENOENT : err;
	pinned.prog_id = pins_tc_id(&pins);
	disarm(&pins);
	if (pinned.prog_id)
		err = tc_filters_remove(nl, &pinned);
	if (!err) {
		int found = pins_clear(&pins, NULL, 0);

		err = found ? MIN(found, 0) : -ENOENT;
	}
	pins_close(&pins);
	return err;
}

int datapath_unload(const char *pin_dir)
{
	struct netlink nl = { 0 };
	int err = netlink_open(&nl, NETLINK_ROUTE, 0) ?: unload(&nl, pin_dir);

	if (err && err != -ENOENT && err != -EBUSY)
		log_error("cannot unload %s: %s; it takes root", pin_dir, strerror(-err));
	netlink_close(&nl);
	return err;
}

void unload_leftovers(struct datapath *dp, const char *pin_dir)
{
	struct tc_filter_match stale = { .bound = &dp->udp.address };
	int err;

	if (!unload(&dp->netlink, pin_dir))
		log_info("removed the kernel datapath that was left in %s", pin_dir);
	err = tc_filters_remove(&dp->netlink, &stale);
	if (err)
		log_warn("cannot remove a dead daemon's TC filter: %s; "
			 "it lets our data pass, and a start as root removes it",
			 strerror(-err));
}
