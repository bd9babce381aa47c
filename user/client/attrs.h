/* SPDX-License-Identifier: BSD-2-Clause */
/* Turns attributes from the form that libvine's users see into that of a record, and back. */
#ifndef CLIENT_ATTRS_H
#define CLIENT_ATTRS_H

#include "base/codec.h"
#include "client/vine.h"

/* The encoder must have room for ATTRS_MAX_ENCODED bytes. Returns NULL, or what is wrong. */
const char *attrs_encode(struct encoder *e, const struct vine_attr *attrs, size_t n);

/*
 * Fills in up to VINE_MAX_ATTRS, which point into the bytes. Returns how many, or 0 if malformed.
 */
size_t attrs_decode(struct vine_attr *attrs, const u8 *bytes, size_t len);

#endif
