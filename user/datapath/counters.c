// SPDX-License-Identifier: BSD-2-Clause
/* Sums the daemon's counters and those that the kernel keeps for each CPU. */
#include <stdlib.h>

#include "datapath/kernel_maps.h"

static void add(struct vine_counters *sum, const struct vine_counters *more)
{
#define ADD(group, name) sum->group##_##name += more->group##_##name;
	VINE_COUNTERS(ADD)
#undef ADD
}

void datapath_count(struct datapath *dp, const struct vine_counters *more)
{
	add(&dp->counters, more);
}

static void add_kernel(struct vine_counters *sum, const struct kernel *kernel)
{
	int n_cpus = MAX(libbpf_num_possible_cpus(), 1);
	struct vine_counters *cpus = xcalloc(n_cpus, sizeof(*cpus));
	u32 zero = 0;

	bpf_map__lookup_elem(kernel->bpf->maps.vine_counters, &zero, sizeof(zero), cpus,
			     n_cpus * sizeof(*cpus), 0);
	for (int cpu = 0; cpu < n_cpus; cpu++)
		add(sum, &cpus[cpu]);
	free(cpus);
}

struct vine_counters datapath_totals(const struct datapath *dp)
{
	struct vine_counters sum = dp->counters;

	if (dp->kernel)
		add_kernel(&sum, dp->kernel);
	return sum;
}

void datapath_counters(struct datapath *dp,
		       void (*fn)(void *ctx, const char *group, const char *name, u64 value),
		       void *ctx)
{
	struct vine_counters sum = datapath_totals(dp);

	/* Saved for the next daemon. If a total fell, Prometheus would take that for a reset. */
	dp->state->daemon = dp->counters;
#define SHOW(group, name) fn(ctx, #group, #name, sum.group##_##name);
	VINE_COUNTERS(SHOW)
#undef SHOW
}
