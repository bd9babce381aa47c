/* SPDX-License-Identifier: BSD-2-Clause */
/* Loads the TC program and the maps that all programs share, or adopts pinned maps. */
#ifndef DATAPATH_KERNEL_MAPS_H
#define DATAPATH_KERNEL_MAPS_H

#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "bpf/tc.skel.h"
#include "datapath/state.h"

int kernel_maps_load(struct datapath *dp, struct reason *why);
int kernel_maps_pin(const struct kernel *kernel);
void kernel_maps_free(struct datapath *dp);

/* Makes an object that is not loaded yet use the shared maps in place of its own. */
int kernel_maps_share(const struct kernel *kernel, struct bpf_object *with);

/* As bpf_map_update_elem(), but tries again when the kernel is briefly out of memory. */
int kernel_map_update(int fd, const void *key, const void *value);

/* Says why a program did not load, with the likely remedy. Returns err. */
int kernel_load_failure(struct reason *why, int err, const char *program);

#endif
