/* SPDX-License-Identifier: BSD-2-Clause */
/* Works out what the top of a list of pairs says: its format, its header and its columns. */
#ifndef SIM_INPUT_LAYOUT_H
#define SIM_INPUT_LAYOUT_H

#include "sim/input/rows.h"

enum pair_kind {
	PAIRS_EDGES,
	PAIRS_SUBSCRIPTIONS
};
enum direction {
	DIRECTION_UNSTATED,
	DIRECTION_DIRECTED,
	DIRECTION_UNDIRECTED
};

struct layout {
	u32 columns[2]; /* of a pair's two halves */
	u32 width;	/* the header's, or 0 */
	char *names[2]; /* of the two columns, if there is a header */

	enum direction direction;
	bool bipartite; /* each column numbers its nodes by itself */
	bool matrix;	/* Matrix Market, whose sizes are binding */
	u64 max_ids[2]; /* of a matrix */
	u64 n_stated;	/* how many pairs the file says it has, or 0 */
};

/* Leaves the reader before the first pair. The caller ends with layout_free(), also on failure. */
int layout_read(struct layout *layout, struct rows *rows, enum pair_kind kind);
void layout_free(struct layout *layout);

#endif
