// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/kernel_maps.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* A hash map allocates from a small cache, which a run of insertions can empty for a moment. */
#define UPDATE_TRIES 8

static int print_if_asked(enum libbpf_print_level level, const char *fmt, va_list args)
{
	return level == LIBBPF_WARN && getenv("VINE_BPF_LOG") ? vfprintf(stderr, fmt, args) : 0;
}

int kernel_load_failure(struct reason *why, int err, const char *program)
{
	return reason_set(why, err, "cannot load the %s program: %s (%s)", program, strerror(-err),
			  err == -EPERM ? "it takes root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN"
					: "it takes Linux 6.1; VINE_BPF_LOG=1 shows the details");
}

static bool is_shared(const struct bpf_map *map)
{
	return !bpf_map__is_internal(map);
}

static bool pin_fits(const struct pins *pins, const struct bpf_map *map)
{
	int fd = pins_get(pins, bpf_map__name(map));
	struct bpf_map_info info = { 0 };
	u32 len = sizeof(info);

	if (fd < 0)
		return false;
	bpf_obj_get_info_by_fd(fd, &info, &len);
	close(fd);
	return info.type == bpf_map__type(map) && info.key_size == bpf_map__key_size(map) &&
	       info.value_size == bpf_map__value_size(map) &&
	       info.max_entries == bpf_map__max_entries(map) &&
	       info.map_flags == bpf_map__map_flags(map);
}

static bool pins_have_our_layout(const struct kernel *kernel)
{
	struct vine_state state = { 0 };
	struct bpf_map *map;
	u32 zero = 0;
	int fd;

	bpf_object__for_each_map(map, kernel->bpf->obj)
	{
		if (is_shared(map) && !pin_fits(&kernel->pins, map))
			return false;
	}
	fd = pins_get(&kernel->pins, "vine_state");
	if (fd < 0)
		return false;
	bpf_map_lookup_elem(fd, &zero, &state);
	close(fd);
	return state.layout == VINE_LAYOUT;
}

static int reuse_pins(struct kernel *kernel)
{
	struct bpf_map *map;

	bpf_object__for_each_map(map, kernel->bpf->obj)
	{
		int fd, err;

		if (!is_shared(map))
			continue;
		fd = pins_get(&kernel->pins, bpf_map__name(map));
		if (fd < 0)
			return fd;
		err = bpf_map__reuse_fd(map, fd);
		close(fd);
		if (err)
			return err;
	}
	return 0;
}

static size_t array_bytes(const struct bpf_map *map)
{
	return (size_t)bpf_map__value_size(map) * bpf_map__max_entries(map);
}

static void *map_array(const struct bpf_map *map)
{
	void *at = mmap(NULL, array_bytes(map), PROT_READ | PROT_WRITE, MAP_SHARED,
			bpf_map__fd(map), 0);

	return at == MAP_FAILED ? NULL : at;
}

int kernel_maps_load(struct datapath *dp, struct reason *why)
{
	struct kernel *kernel = dp->kernel;
	int err;

	libbpf_set_print(print_if_asked);
	kernel->bpf = tc_bpf__open();
	if (!kernel->bpf)
		return kernel_load_failure(why, -errno, "TC");
	kernel->adopted = pins_have_our_layout(kernel);
	err = (kernel->adopted ? reuse_pins(kernel) : 0) ?: tc_bpf__load(kernel->bpf);
	if (err)
		return kernel_load_failure(why, err, "TC");
	kernel->tc_id = program_id(bpf_program__fd(kernel->bpf->progs.vine_tc));

	dp->state = map_array(kernel->bpf->maps.vine_state);
	dp->peers = map_array(kernel->bpf->maps.vine_peers);
	dp->links = map_array(kernel->bpf->maps.vine_links);
	if (!dp->state || !dp->peers || !dp->links)
		return reason_set(why, -ENOMEM, "cannot map the kernel's tables into memory");
	dp->counters = dp->state->daemon;
	dp->state->layout = VINE_LAYOUT;
	dp->state->port = dp->udp.address.port;
	return 0;
}

void kernel_maps_free(struct datapath *dp)
{
	struct tc_bpf *bpf = dp->kernel->bpf;

	if (dp->state)
		munmap(dp->state, array_bytes(bpf->maps.vine_state));
	if (dp->peers)
		munmap(dp->peers, array_bytes(bpf->maps.vine_peers));
	if (dp->links)
		munmap(dp->links, array_bytes(bpf->maps.vine_links));
	dp->state = NULL;
	dp->peers = NULL;
	dp->links = NULL;
	tc_bpf__destroy(bpf);
}

int kernel_maps_share(const struct kernel *kernel, struct bpf_object *with)
{
	struct bpf_map *map;
	int err = 0;

	bpf_object__for_each_map(map, kernel->bpf->obj)
	{
		if (is_shared(map) && !err)
			err = bpf_map__reuse_fd(
				bpf_object__find_map_by_name(with, bpf_map__name(map)),
				bpf_map__fd(map));
	}
	return err;
}

int kernel_maps_pin(const struct kernel *kernel)
{
	struct bpf_map *map;
	int err = 0;

	bpf_object__for_each_map(map, kernel->bpf->obj)
	{
		if (is_shared(map) && !err)
			err = pins_put(&kernel->pins, bpf_map__name(map), bpf_map__fd(map));
	}
	return err;
}

int kernel_map_update(int fd, const void *key, const void *value)
{
	int err = -ENOMEM;

	for (int i = 0; i < UPDATE_TRIES && err == -ENOMEM; i++)
		err = bpf_map_update_elem(fd, key, value, BPF_ANY);
	return err;
}
