// SPDX-License-Identifier: BSD-2-Clause
/* Starts, serves and stops the kernel datapath. TC is on every interface, and XDP before it. */
#include "datapath/kernel.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "datapath/tc_filter.h"

#define UPCALLS_PER_POLL 256
#define UPCALLS_IN_FULL_RING (VINE_RING_BYTES / (sizeof(struct vine_upcall) + VINE_SHORT_PAYLOAD))

/* A relay copies a whole run in one poll, and a veth has room for 256 frames. */
#define XDP_RUN 16

/* For the changes that bring no event, such as a path MTU that was learnt. */
#define REFRESH_INTERVAL_US (10 * SEC)

enum source {
	SOURCE_SOCKET,
	SOURCE_RING,
	SOURCE_NETLINK,
	SOURCES,
};

static int check_interfaces(const struct datapath *dp, struct reason *why)
{
	if (!dp->n_interfaces)
		return reason_set(why, -ENODEV, "no Ethernet interface holds the address %s",
				  addr_format(&dp->udp.address).s);
	for (size_t i = 0; i < dp->n_interfaces; i++) {
		if (!dp->interfaces[i].ethernet)
			return reason_set(why, -EOPNOTSUPP, "%s is not an Ethernet interface",
					  dp->interfaces[i].name);
	}
	return 0;
}

static int on_upcall(void *ctx, void *record, size_t size)
{
	struct datapath *dp = ctx;

	(void)size;
	forward_upcall(dp, record);
	return --dp->kernel->ring_budget ? 0 : -EAGAIN;
}

static int watch(const struct kernel *kernel, int fd, enum source source)
{
	struct epoll_event event = { .events = EPOLLIN, .data.u32 = source };

	return epoll_ctl(kernel->epoll_fd, EPOLL_CTL_ADD, fd, &event);
}

static int open_sources(struct datapath *dp, struct reason *why)
{
	struct kernel *kernel = dp->kernel;
	int ring_fd = bpf_map__fd(kernel->bpf->maps.vine_ring);
	int err = next_hops_open(dp);

	if (err)
		return reason_set(why, err, "cannot follow routes by netlink: %s", strerror(-err));
	kernel->ring = ring_buffer__new(ring_fd, on_upcall, dp, NULL);
	if (kernel->ring)
		kernel->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	if (kernel->epoll_fd < 0 || watch(kernel, dp->udp.fd, SOURCE_SOCKET) ||
	    watch(kernel, ring_fd, SOURCE_RING) ||
	    watch(kernel, mnl_socket_get_fd(kernel->events.socket), SOURCE_NETLINK))
		return reason_set(why, -errno, "cannot poll the kernel's ring: %s",
				  strerror(errno));
	return 0;
}

static int attach(struct datapath *dp, size_t i, enum datapath_kind kind, struct reason *why)
{
	const struct link_info *link = &dp->interfaces[i];
	int prog_fd = bpf_program__fd(dp->kernel->bpf->progs.vine_tc);
	int err = tc_filter_add(&dp->netlink, link->ifindex, prog_fd, &dp->udp.address);

	if (err)
		return reason_set(why, err, "cannot add a TC filter to %s: %s", link->name,
				  strerror(-err));
	err = kind == DATAPATH_TC ? 0 : xdp_attach(dp, i, why);
	if (kind != DATAPATH_AUTO)
		return err;
	if (err)
		log_info("datapath on %s: tc, as %s", link->name, why->s);
	else
		log_info("datapath on %s: xdp, as its driver transmits from it", link->name);
	return 0;
}

static int pin_all(struct datapath *dp)
{
	struct kernel *kernel = dp->kernel;
	int err = pins_put(&kernel->pins, PIN_TC_PROGRAM,
			   bpf_program__fd(kernel->bpf->progs.vine_tc));

	for (size_t i = 0; i < dp->n_interfaces && !err; i++)
		err = xdp_pin(dp, i);
	return err ?: kernel_maps_pin(kernel);
}

static void unpin_all(struct kernel *kernel)
{
	u32 our_links[DATAPATH_MAX_INTERFACES];

	for (size_t i = 0; i < DATAPATH_MAX_INTERFACES; i++)
		our_links[i] = kernel->hooks[i].link_id;
	pins_clear(&kernel->pins, our_links, DATAPATH_MAX_INTERFACES);
}

/* Only now that ours runs does the earlier datapath go, so there is no moment without one. */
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
	if (dp->kernel->adopted)
		inheritance_begin(dp);
	err = open_sources(dp, why);
	for (size_t i = 0; i < dp->n_interfaces && !err; i++)
		err = attach(dp, i, config->kind, why);
	if (err)
		return err;
	pin_err = take_over(dp) ?: pin_err;
	if (pin_err && config->pin_dir)
		warn_unpinned(config->pin_dir, pin_err);
	return 0;
}

static void remove_our_filters(struct datapath *dp)
{
	struct tc_filter_match ours = { .prog_id = dp->kernel->tc_id };
	int err = ours.prog_id ? tc_filters_remove(&dp->netlink, &ours) : 0;

	if (err)
		log_warn("cannot remove the TC filter: %s; the next start does", strerror(-err));
}

static void release(struct datapath *dp)
{
	struct kernel *kernel = dp->kernel;

	for (size_t i = 0; i < DATAPATH_MAX_INTERFACES; i++)
		xdp_release(&kernel->hooks[i]);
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
	int err = check_interfaces(dp, why);

	if (err)
		return err;
	dp->kernel = xcalloc(1, sizeof(*dp->kernel));
	dp->kernel->epoll_fd = -1;
	for (size_t i = 0; i < DATAPATH_MAX_INTERFACES; i++)
		dp->kernel->hooks[i].link_fd = -1;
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

int kernel_fd(const struct kernel *kernel)
{
	return kernel->epoll_fd;
}

void kernel_poll(struct datapath *dp)
{
	struct kernel *kernel = dp->kernel;
	struct epoll_event events[SOURCES];
	int n = epoll_wait(kernel->epoll_fd, events, SOURCES, 0);

	kernel->ring_budget = UPCALLS_PER_POLL;
	for (int i = 0; i < n; i++) {
		if (events[i].data.u32 == SOURCE_NETLINK)
			next_hops_follow(dp);
		/* What the socket holds must not overtake the data that arrived before it. */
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

static bool transmits(const struct xdp_hook *hook)
{
	return hook->bpf && hook->bpf->bss->transmits;
}

static bool runs_xdp_everywhere(const struct datapath *dp)
{
	for (size_t i = 0; i < dp->n_interfaces; i++) {
		if (!transmits(&dp->kernel->hooks[i]))
			return false;
	}
	return true;
}

void kernel_tick(struct datapath *dp, u64 now_us)
{
	renew_lease(dp, now_us);
	for (size_t i = 0; i < dp->n_interfaces; i++)
		xdp_watch(dp, i);
	/* Wherever XDP transmits, a GSO packet is cut up before it reaches another host. */
	dp->udp.data_run = runs_xdp_everywhere(dp) ? XDP_RUN : 1;
	route_entries_rewrite(dp);
	if (dp->kernel->keyed_unwritten)
		kernel_keyed_replace(dp, &dp->keyed);
	if (now_us >= dp->kernel->next_refresh_us) {
		dp->kernel->next_refresh_us = now_us + REFRESH_INTERVAL_US;
		next_hops_refresh(dp);
	}
}

bool kernel_runs_xdp(const struct kernel *kernel)
{
	for (size_t i = 0; i < DATAPATH_MAX_INTERFACES; i++) {
		if (transmits(&kernel->hooks[i]))
			return true;
	}
	return false;
}
