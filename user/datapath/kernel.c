// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/kernel.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "datapath/forward.h"
#include "datapath/host.h"
#include "datapath/inheritance.h"
#include "datapath/kernel_maps.h"
#include "datapath/keyed.h"
#include "datapath/probes.h"
#include "datapath/report.h"
#include "datapath/route_entries.h"
#include "datapath/tc.h"
#include "datapath/tc_filter.h"
#include "datapath/xdp.h"

#define UPCALLS_PER_POLL 256
#define UPCALLS_IN_FULL_RING (VINE_RING_BYTES / (sizeof(struct vine_upcall) + VINE_SHORT_PAYLOAD))

enum poll_source {
	SOURCE_SOCKET,
	SOURCE_RING,
	SOURCE_NETLINK,
	SOURCE_IPSEC,
	SOURCES,
};

static int on_upcall(void *ctx, void *record, size_t size)
{
	struct datapath *dp = ctx;

	(void)size;
	forward_upcall(dp, record);
	return --dp->kernel->ring_budget ? 0 : -EAGAIN;
}

static int watch(const struct kernel *kernel, int fd, enum poll_source source)
{
	struct epoll_event event = { .events = EPOLLIN, .data.u32 = source };

	return epoll_ctl(kernel->epoll_fd, EPOLL_CTL_ADD, fd, &event);
}

static int open_sources(struct datapath *dp, struct reason *why)
{
	struct kernel *kernel = dp->kernel;
	int ring_fd = bpf_map__fd(kernel->bpf->maps.vine_ring);
	struct mnl_socket *policies = kernel->ipsec.events.socket;

	kernel->ring = ring_buffer__new(ring_fd, on_upcall, dp, NULL);
	if (kernel->ring)
		kernel->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	if (kernel->epoll_fd < 0 || watch(kernel, dp->udp.fd, SOURCE_SOCKET) ||
	    watch(kernel, ring_fd, SOURCE_RING) ||
	    watch(kernel, mnl_socket_get_fd(kernel->events.socket), SOURCE_NETLINK) ||
	    (policies && watch(kernel, mnl_socket_get_fd(policies), SOURCE_IPSEC)))
		return reason_set(why, -errno, "cannot poll the kernel's ring: %s",
				  strerror(errno));
	return 0;
}

/*
 * A datapath that --datapath names must work on every Ethernet interface. It may fail on a layer-3
 * device, as XDP always does, if it works on some other interface.
 */
static int check_kind(const struct datapath *dp, enum datapath_kind kind, struct reason *why)
{
	bool works = false;

	reason_set(why, 0, "no interface carries traffic for %s", addr_format(&dp->udp.address).s);
	for_each_interface(dp, interface) {
		const char *lack = interface->has_tc ? NULL : interface->no_tc.s;

		if (!interface->carries_ip || interface->left_out)
			continue;
		if (!lack && kind == DATAPATH_XDP)
			lack = report_no_xdp(dp, interface);
		if (lack)
			reason_set(why, 0, "on %s, %s", interface->dev.name, lack);
		if (lack && netdev_is_ethernet(&interface->dev))
			return -EOPNOTSUPP;
		works |= !lack;
	}
	return works ? 0 : -EOPNOTSUPP;
}

static int pin_all(struct datapath *dp)
{
	struct pins *pins = &dp->kernel->pins;
	int err = pins_put(pins, PIN_TC_PROGRAM, bpf_program__fd(dp->kernel->bpf->progs.vine_tc));

	for_each_interface(dp, interface) {
		u32 ifindex = interface->dev.ifindex;

		if (!err && interface->tcx_fd >= 0)
			err = pins_put(pins, pin_name_of(PIN_TCX_LINK, ifindex).s,
				       interface->tcx_fd);
		if (!err && interface->hook)
			err = pins_put(pins, pin_name_of(PIN_XDP_LINK, ifindex).s,
				       interface->hook->bpf_link_fd);
	}
	return err ?: kernel_maps_pin(dp->kernel);
}

static void unpin_all(struct kernel *kernel)
{
	u32 ours[1 + VINE_MAX_PORTS] = { kernel->tc_id };

	for (size_t i = 0; i < VINE_MAX_PORTS; i++)
		ours[1 + i] = kernel->hooks[i].prog_id;
	pins_clear(&kernel->pins, ours, ARRAY_SIZE(ours));
}

/* Removes the earlier datapath and pins ours. Ours already runs, so forwarding never pauses. */
static int take_over(struct datapath *dp)
{
	struct kernel *kernel = dp->kernel;
	struct tc_filter_match earlier = {
		.prog_id = pins_tc_id(&kernel->pins),
		.bound = &dp->udp.address,
		.spared_prog_id = kernel->tc_id,
	};
	int err;

	if (kernel->adopted)
		log_info("adopted the datapath in %s (routes: %u)", kernel->pins.dir,
			 dp->routes.count);
	else if (earlier.prog_id)
		log_info("replaced the datapath in %s, which had another layout", kernel->pins.dir);
	tc_filters_remove(&dp->netlink, &earlier);
	unpin_all(kernel);
	err = pin_all(dp);
	if (err) {
		unpin_all(kernel);
		pins_close(&kernel->pins);
	}
	return err;
}

static void warn_unpinned(const char *dir, int err)
{
	const char *why = strerror(-err);

	if (err == -ENODEV)
		why = "it is not on a bpffs (mount -t bpf bpf /sys/fs/bpf)";
	else if (err == -EBUSY)
		why = "a live daemon uses it (give --pin-dir another)";
	log_warn("running unpinned, so a restart interrupts forwarding: cannot pin in %s: %s", dir,
		 why);
}

static void renew_lease(struct datapath *dp, u64 now_us)
{
	dp->state->lease_end = clock_stamp(now_us) + VINE_LEASE;
}

static int start(struct datapath *dp, const struct datapath_config *config, struct reason *why)
{
	int pin_err = pins_open(&dp->kernel->pins, config->pin_dir, true);
	int err = kernel_maps_load(dp, why);

	if (err)
		return err;
	renew_lease(dp, clock_now_us());
	dp->state->leaf = config->leaf;
	if (dp->kernel->adopted)
		inheritance_begin(dp);
	err = host_open(dp, why) ?: open_sources(dp, why);
	if (!err && config->kind != DATAPATH_AUTO)
		err = check_kind(dp, config->kind, why);
	if (err)
		return err;
	xdp_load_spare(dp->kernel);
	pin_err = take_over(dp) ?: pin_err;
	if (pin_err && config->pin_dir)
		warn_unpinned(config->pin_dir, pin_err);
	dp->kernel->started = true;
	dp->kernel->at_last_tick = datapath_totals(dp);
	udp_keep_apart(&dp->udp);
	report_changes(dp);
	return 0;
}

static void remove_our_filters(struct datapath *dp)
{
	struct tc_filter_match ours = { .prog_id = dp->kernel->tc_id };
	int err = ours.prog_id && !dp->kernel->has_tcx ? tc_filters_remove(&dp->netlink, &ours) : 0;

	if (err)
		log_warn("cannot remove the TC filter: %s; the next start does", strerror(-err));
}

static void release(struct datapath *dp)
{
	struct kernel *kernel = dp->kernel;

	for_each_interface(dp, interface) {
		tc_release(interface);
		xdp_release(interface);
	}
	xdp_unload_all(kernel);
	ipsec_close(&kernel->ipsec);
	if (kernel->epoll_fd >= 0)
		close(kernel->epoll_fd);
	ring_buffer__free(kernel->ring);
	netlink_close(&kernel->events);
	kernel_maps_free(dp);
	pins_close(&kernel->pins);
	free(kernel);
	dp->kernel = NULL;
}

int kernel_open(struct datapath *dp, const struct datapath_config *config, struct reason *why)
{
	int err;

	if (dp->host_only)
		return reason_set(why, -EOPNOTSUPP, "no other host can reach %s",
				  addr_format(&dp->udp.address).s);
	dp->kernel = xcalloc(1, sizeof(*dp->kernel));
	dp->kernel->epoll_fd = -1;
	if (config->kind == DATAPATH_TC)
		dp->kernel->no_xdp = "--datapath tc asks for it";
	err = start(dp, config, why);
	if (err) {
		/* What an earlier daemon pinned goes on forwarding. */
		remove_our_filters(dp);
		release(dp);
		inheritance_forget(dp);
	}
	return err;
}

void kernel_close(struct datapath *dp, bool keep)
{
	if (!keep || dp->kernel->pins.lock_fd < 0) {
		dp->state->lease_end = clock_stamp(clock_now_us()) - 1;
		pins_clear(&dp->kernel->pins, NULL, 0);
		remove_our_filters(dp);
	}
	release(dp);
}

void kernel_poll(struct datapath *dp)
{
	struct kernel *kernel = dp->kernel;
	struct epoll_event events[SOURCES];
	int n = epoll_wait(kernel->epoll_fd, events, SOURCES, 0);

	kernel->ring_budget = UPCALLS_PER_POLL;
	for (int i = 0; i < n; i++) {
		if (events[i].data.u32 == SOURCE_NETLINK)
			host_follow(dp);
		if (events[i].data.u32 == SOURCE_IPSEC)
			host_follow_ipsec(dp);
		/* Empty the ring, so that the socket's datagrams overtake no earlier data. */
		if (events[i].data.u32 == SOURCE_SOCKET && udp_receive(&dp->udp))
			kernel->ring_budget = UPCALLS_IN_FULL_RING + 1;
	}
	ring_buffer__consume(kernel->ring);
}

bool kernel_drain(struct datapath *dp)
{
	dp->kernel->ring_budget = UPCALLS_PER_POLL;
	ring_buffer__consume(dp->kernel->ring);
	return !dp->kernel->ring_budget;
}

void kernel_tick(struct datapath *dp, u64 now_us)
{
	renew_lease(dp, now_us);
	route_entries_rewrite(dp);
	keyed_rewrite(dp);
	host_tick(dp, now_us);
	probes_tick(dp, now_us);
	report_changes(dp);
}
