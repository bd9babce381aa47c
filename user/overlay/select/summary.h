/* SPDX-License-Identifier: BSD-2-Clause */
/* What SELECT reports about a node, for the status and the simulator. */
#ifndef OVERLAY_SELECT_SUMMARY_H
#define OVERLAY_SELECT_SUMMARY_H

#include "base/base.h"

struct overlay_social {
	u64 position;	/* the node's id, except under the paper's rules */
	bool moving;	/* the position has yet to settle */
	unsigned int k; /* the estimate of log2 N; 0 until the node hears of a feed */

	/* The numbers of social links in these states: see enum social_state. */
	unsigned int outgoing;
	unsigned int incoming;
	unsigned int reserved;

	unsigned int friends; /* nodes that this one follows or that follow it */
	unsigned int followers;
};

#endif
