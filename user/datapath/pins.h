/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The directory on a bpffs where a datapath outlives its daemon. A live daemon holds a lock on
 * it. Only names that start with "vine_" are ever touched.
 */
#ifndef DATAPATH_PINS_H
#define DATAPATH_PINS_H

#include <limits.h>

#include "base/base.h"

/* Every layout pins its TC program and its links by these names, so any daemon can remove them. */
#define PIN_TC_PROGRAM "vine_tc"
#define PIN_XDP_LINK "vine_xdp_"
#define PIN_TCX_LINK "vine_tcx_"

struct pin_name {
	char s[32];
};

/* One of those two, and the interface's index. */
struct pin_name pin_name_of(const char *prefix, u32 ifindex);

struct pins {
	int lock_fd; /* negative when not open, and then nothing is found or pinned */
	char dir[PATH_MAX - NAME_MAX - 1];
};

/* -EBUSY if a live daemon holds the directory, -ENODEV if it would not be on a bpffs. */
int pins_open(struct pins *pins, const char *dir, bool create);

/* Removes the directory if it is empty. */
void pins_close(struct pins *pins);

/* Returns a new descriptor. */
int pins_get(const struct pins *pins, const char *name);

/* Replaces what has that name. */
int pins_put(const struct pins *pins, const char *name, int fd);
void pins_remove(const struct pins *pins, const char *name);

/* Unpins everything, and detaches the links to programs not spared. Returns how many it found. */
int pins_clear(const struct pins *pins, const u32 *spared_prog_ids, size_t n_spared);

/* Of the pinned TC program, or 0. */
u32 pins_tc_id(const struct pins *pins);

/* 0 if the descriptor is no program's. */
u32 program_id(int fd);
u32 attached_program_id(int bpf_link_fd);

#endif
