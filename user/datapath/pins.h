/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Manages the bpffs directory in which a datapath outlives its daemon. A live daemon holds a lock
 * on the directory. Only names that start with "vine_" are ever touched.
 */
#ifndef DATAPATH_PINS_H
#define DATAPATH_PINS_H

#include <limits.h>

#include "base/base.h"

/* These names never change, so that a daemon of any version can remove the programs. */
#define PIN_TC_PROGRAM "vine_tc"
#define PIN_XDP_LINK "vine_xdp_"
#define PIN_TCX_LINK "vine_tcx_"

struct pin_name {
	char s[32];
};

/* The name of a pinned BPF link: PIN_XDP_LINK or PIN_TCX_LINK, and the interface's index. */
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

/* Pins the object, in place of any that has the name. */
int pins_put(const struct pins *pins, const char *name, int fd);
void pins_remove(const struct pins *pins, const char *name);

/* Unpins everything, and detaches all programs but the spared. Returns how many pins it found. */
int pins_clear(const struct pins *pins, const u32 *spared_prog_ids, size_t n_spared);

/* The id of the pinned TC program, or 0. */
u32 pins_tc_id(const struct pins *pins);

/* The id of a program, and that of the program which a BPF link attaches. 0 on failure. */
u32 program_id(int fd);
u32 attached_program_id(int bpf_link_fd);

#endif
