/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Finds a name's addresses as the host's other programs do, by getaddrinfo() and so through NSS.
 * That blocks, so the daemon gives each lookup a thread, which shares nothing with it but a socket.
 */
#ifndef SESSION_LOOKUP_H
#define SESSION_LOOKUP_H

#include "base/addr.h"

/* Further addresses of a name are ignored. */
#define LOOKUP_MAX_ADDRESSES 64

struct event_base;
struct lookup;

/* Blocks. Returns how many addresses it found. Their ports are 0. */
size_t lookup_addresses(const char *host, struct addr addrs[LOOKUP_MAX_ADDRESSES]);

/* Called once, from the event loop. The lookup has been freed by then. */
typedef void lookup_fn(void *ctx, const struct addr *addrs, size_t n);

/* Returns NULL for want of a thread or a descriptor. */
struct lookup *lookup_start(struct event_base *base, const char *host, lookup_fn *fn, void *ctx);

/* Does not wait for the thread, which ends when the resolver returns. Takes NULL too. */
void lookup_cancel(struct lookup *lookup);

#endif
