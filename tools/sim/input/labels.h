/* SPDX-License-Identifier: BSD-2-Clause */
/* Numbers the names in a file as they first appear. */
#ifndef SIM_INPUT_LABELS_H
#define SIM_INPUT_LABELS_H

#include "base/map.h"
#include "sim/inputs.h"

/* Starts with only labels set. Those outlive the index. */
struct label_index {
	struct labels *labels;
	struct map by_hash;
};

/* The text's number, after adding a copy if it is new. */
u32 label_index_add(struct label_index *index, const char *text);
void label_index_free(struct label_index *index);

void labels_free(struct labels *labels);

/* Makes room for one more element in an array that only this function has grown. */
void *array_grow(void *array, size_t count, size_t size);

#endif
