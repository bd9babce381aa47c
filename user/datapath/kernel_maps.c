// SPDX-License-Identifier: BSD-2-Clause
/* Loads the shared maps, or takes over pinned ones, and reads and writes them. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "datapath/kernel.h"

#define ROUTES_PER_READ 256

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

int kernel_route_write(struct kernel *kernel, const struct datapath_route *route, bool narrowed)
{
	int fd = bpf_map__fd(kernel->bpf->maps.vine_routes);
	struct vine_route_key key = { route->key.id, route->key.stream };
	struct vine_route value = { 0 };
	struct vine_action *action = &value.action;

	if (!route->local && !route->n_peers) {
		bpf_map_delete_elem(fd, &key);
		return 0;
	}
	bpf_map_lookup_elem(fd, &key, &value); /* for its counters */
	*action = (struct vine_action){ .local = route->local, .narrowed = narrowed };
	for (size_t i = 0; i < route->n_peers; i++)
		action->peers.words[route->peers[i] / 64] |= 1ULL << route->peers[i] % 64;
	for (size_t i = 0; i < ARRAY_SIZE(action->peers.words); i++)
		action->n_peers += __builtin_popcountll(action->peers.words[i]);
	value.check = vine_route_check(&key, action);
	return kernel_map_update(fd, &key, &value);
}

static void show_route(const struct vine_route_key *key, const struct vine_route *value,
		       datapath_route_fn *fn, void *ctx)
{
	struct datapath_route_stats stats = { value->received, value->forwarded };
	struct datapath_route route = { .key = { key->id, key->stream },
					.local = value->action.local };

	route.n_peers = peer_set_list(&value->action.peers, route.peers);
	fn(ctx, &route, &stats);
}

void kernel_routes_read(const struct kernel *kernel, datapath_route_fn *fn, void *ctx)
{
	struct vine_route_key keys[ROUTES_PER_READ];
	struct vine_route values[ROUTES_PER_READ];
	u32 cursor, *from = NULL;

	for (int err = 0; !err; from = &cursor) {
		u32 count = ROUTES_PER_READ;

		err = bpf_map_lookup_batch(bpf_map__fd(kernel->bpf->maps.vine_routes), from,
					   &cursor, keys, values, &count, NULL);
		/* The last batch comes with ENOENT. */
		for (u32 i = 0; (!err || err == -ENOENT) && i < count; i++)
			show_route(&keys[i], &values[i], fn, ctx);
	}
}

void kernel_counters_add(const struct kernel *kernel, struct vine_counters *sum)
{
	int n_cpus = MAX(libbpf_num_possible_cpus(), 1);
	struct vine_counters *cpus = xcalloc(n_cpus, sizeof(*cpus));
	u32 zero = 0;

	bpf_map__lookup_elem(kernel->bpf->maps.vine_counters, &zero, sizeof(zero), cpus,
			     n_cpus * sizeof(*cpus), 0);
	for (int cpu = 0; cpu < n_cpus; cpu++) {
#define ADD(group, name) sum->group##_##name += cpus[cpu].group##_##name;
		VINE_COUNTERS(ADD)
#undef ADD
	}
	free(cpus);
}

static enum vine_novelty call_filter(const struct bpf_program *prog, struct vine_filter_call call)
{
	LIBBPF_OPTS(bpf_test_run_opts, run, .ctx_in = &call, .ctx_size_in = sizeof(call));

	return bpf_prog_test_run_opts(bpf_program__fd(prog), &run) ? VINE_NO_ROOM : run.retval;
}

enum vine_novelty kernel_streams_mark(const struct kernel *kernel, struct vine_filter_call call)
{
	return call_filter(kernel->bpf->progs.vine_mark, call);
}

void kernel_streams_sweep(const struct kernel *kernel, u32 now)
{
	call_filter(kernel->bpf->progs.vine_sweep, (struct vine_filter_call){ .now = now });
}
