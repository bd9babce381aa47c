/* SPDX-License-Identifier: BSD-2-Clause */
/* What SELECT reports of a node. */
#ifndef OVERLAY_SELECT_SUMMARY_H
#define OVERLAY_SELECT_SUMMARY_H

#include "base/base.h"

/* Where a node stands among those that it follows and that follow it. */
struct overlay_social {
	u64 position;
	bool moving;	/* its position has yet to settle */
	unsigned int k; /* log2 of the cluster's size as it seems; 0 until it hears of a feed */
	unsigned int chosen;
	unsigned int accepted;
	unsigned int held; /* places of chosen bonds, for reliable friends that are away */
	unsigned int friends;
	unsigned int followers;
};

#endif
