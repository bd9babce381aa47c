// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/joiner.h"

#include <event2/dns.h>
#include <event2/event.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/parse.h"
#include "daemon/sessions.h"
#include "overlay/overlay.h"

#define JOINING_US SEC
#define JOINED_US (4 * SEC)
#define COMPLAIN_VISITS 3
#define MAX_ADDRESSES 8 /* greeted for one name */

/* The cookie and the rank of a node that is not on the list. */
#define UNLISTED CONFIG_MAX_JOIN

#define WRONG_FAMILY "it has no address of the family that --listen has"

struct seed {
	struct joiner *joiner;
	struct host_port where;
	bool looking;
	struct addr greeted[MAX_ADDRESSES]; /* at the last visit */
	size_t n_greeted;
	u64 id; /* of the node that answered last */
	u64 epoch;
	unsigned int unanswered; /* visits in a row */
	bool complained;
	const char *fault; /* of the last lookup, or NULL */
};

struct joiner {
	struct event_base *base;
	struct evdns_base *dns; /* made for the first name */
	struct sessions *sessions;
	struct overlay *overlay;
	const struct datapath *dp;
	u64 own_epoch;
	u64 due_us;
	struct seed seeds[CONFIG_MAX_JOIN];
	size_t n_seeds;
};

struct joiner *joiner_new(struct event_base *base, struct sessions *sessions,
			  struct overlay *overlay, const struct datapath *dp, u64 own_epoch)
{
	struct joiner *joiner = xcalloc(1, sizeof(*joiner));

	joiner->base = base;
	joiner->sessions = sessions;
	joiner->overlay = overlay;
	joiner->dp = dp;
	joiner->own_epoch = own_epoch;
	return joiner;
}

/* The resolver goes too, so that the next one reads the host's files anew. */
static void stop_lookups(struct joiner *joiner)
{
	if (joiner->dns)
		evdns_base_free(joiner->dns, 0);
	joiner->dns = NULL;
}

void joiner_free(struct joiner *joiner)
{
	stop_lookups(joiner);
	free(joiner);
}

void joiner_set_list(struct joiner *joiner, const struct config_join *list, size_t n)
{
	stop_lookups(joiner);
	for (size_t i = 0; i < n; i++) {
		struct seed *seed = &joiner->seeds[i];

		*seed = (struct seed){ .joiner = joiner };
		snprintf(seed->where.host, sizeof(seed->where.host), "%s", list[i].host);
		seed->where.port = list[i].port;
	}
	joiner->n_seeds = n;
	joiner->due_us = 0;
}

void joiner_greet_adopted(struct joiner *joiner)
{
	for (u16 i = 0; i < VINE_MAX_PEERS; i++) {
		const struct datapath_peer *peer = datapath_peer(joiner->dp, i);

		if (peer)
			sessions_greet(joiner->sessions, &peer->path.remote, UNLISTED,
				       clock_now_us());
	}
}

void joiner_on_greeted(struct joiner *joiner, unsigned int cookie, const struct contact *contact)
{
	const struct peer_info *peer = sessions_peer(joiner->sessions, contact->epoch);
	struct seed *seed = cookie < joiner->n_seeds ? &joiner->seeds[cookie] : NULL;

	if (peer && peer->leaf) {
		if (seed)
			seed->fault = JOIN_LEAF;
		return;
	}
	if (seed) {
		if (seed->complained)
			log_info("join node %s answers", seed->where.host);
		seed->complained = false;
		seed->unanswered = 0;
		seed->id = contact->id;
		seed->epoch = contact->epoch;
	}
	overlay_seed(joiner->overlay, contact, cookie, clock_now_us());
}

void joiner_on_peer(struct joiner *joiner, u64 epoch)
{
	const struct peer_info *peer = sessions_peer(joiner->sessions, epoch);

	for (struct seed *seed = joiner->seeds; seed < joiner->seeds + joiner->n_seeds; seed++) {
		if (peer && peer->contact.id == seed->id && epoch != seed->epoch) {
			seed->epoch = 0;
			joiner->due_us = 0;
		}
	}
}

/* A socket on :: reaches both families, and any other its own. */
static bool is_reachable(const struct joiner *joiner, const struct addr *addr)
{
	const struct addr *own = datapath_address(joiner->dp);

	return addr_is_v4(own) == addr_is_v4(addr) ||
	       (addr_is_unspecified(own) && !addr_is_v4(own));
}

static void greet(struct seed *seed, struct addr addr)
{
	struct joiner *joiner = seed->joiner;

	if (!is_reachable(joiner, &addr))
		return;
	addr.port = seed->where.port;
	seed->greeted[seed->n_greeted++] = addr;
	sessions_greet(joiner->sessions, &addr, (unsigned int)(seed - joiner->seeds),
		       clock_now_us());
	seed->fault = NULL;
}

static void on_resolved(int err, struct evutil_addrinfo *list, void *ctx)
{
	struct seed *seed = ctx;

	seed->looking = false;
	seed->n_greeted = 0;
	seed->fault = err ? JOIN_NO_ADDRESS : WRONG_FAMILY;
	for (struct evutil_addrinfo *ai = list; ai && seed->n_greeted < MAX_ADDRESSES;
	     ai = ai->ai_next) {
		struct addr addr;

		if (addr_from_sockaddr(&addr, ai->ai_addr))
			greet(seed, addr);
	}
	if (list)
		evutil_freeaddrinfo(list);
}

static void look_up(struct seed *seed)
{
	struct evutil_addrinfo hints = { .ai_socktype = SOCK_DGRAM };
	struct joiner *joiner = seed->joiner;
	struct addr addr;

	if (parse_addr(seed->where.host, seed->where.port, &addr)) {
		seed->n_greeted = 0;
		seed->fault = WRONG_FAMILY;
		greet(seed, addr);
		return;
	}
	if (!joiner->dns) {
		joiner->dns = evdns_base_new(joiner->base, 0);
		/* With no resolv.conf this fails, but has read the hosts file. */
		if (joiner->dns)
			evdns_base_resolv_conf_parse(joiner->dns, DNS_OPTIONS_ALL,
						     "/etc/resolv.conf");
	}
	seed->looking = joiner->dns != NULL;
	if (joiner->dns)
		evdns_getaddrinfo(joiner->dns, seed->where.host, NULL, &hints, on_resolved, seed);
}

/* Why a join node has not answered. */
static const char *fault_of(const struct seed *seed)
{
	const struct incompatible_peer *peer;

	for (size_t i = 0; (peer = sessions_incompatible(seed->joiner->sessions, i)); i++) {
		for (size_t k = 0; k < seed->n_greeted; k++) {
			if (addr_equal(&peer->path.remote, &seed->greeted[k]))
				return JOIN_INCOMPATIBLE;
		}
	}
	return seed->fault ?: JOIN_NO_ANSWER;
}

static void visit(struct seed *seed, u64 now_us)
{
	struct joiner *joiner = seed->joiner;
	const struct peer_info *peer = sessions_peer(joiner->sessions, seed->epoch);

	if (seed->epoch == joiner->own_epoch) {
		overlay_seed(joiner->overlay, &(struct contact){ .epoch = seed->epoch }, 0, now_us);
		return;
	}
	if (peer && now_us < peer->heard_us + JOINED_US + JOINING_US) {
		struct contact contact = peer->contact;

		joiner_on_greeted(joiner, (unsigned int)(seed - joiner->seeds), &contact);
		return;
	}
	if (!seed->complained && seed->unanswered++ == COMPLAIN_VISITS) {
		log_warn("cannot join through %s, port %u: %s; trying on", seed->where.host,
			 seed->where.port, fault_of(seed));
		seed->complained = true;
	}
	if (!seed->looking)
		look_up(seed);
}

void joiner_show(const struct joiner *joiner, joiner_fn *fn, void *ctx)
{
	for (const struct seed *seed = joiner->seeds; seed < joiner->seeds + joiner->n_seeds;
	     seed++) {
		bool answers = seed->epoch && !seed->unanswered;

		fn(ctx, seed->where.host, seed->where.port, answers ? NULL : fault_of(seed));
	}
}

u64 joiner_run(struct joiner *joiner)
{
	u64 now_us = clock_now_us(), interval_us;
	bool looking = false;

	if (now_us < joiner->due_us)
		return joiner->due_us;
	for (size_t i = 0; i < joiner->n_seeds; i++)
		looking |= joiner->seeds[i].looking;
	if (!looking)
		stop_lookups(joiner);
	for (size_t i = 0; i < joiner->n_seeds; i++)
		visit(&joiner->seeds[i], now_us);

	interval_us = overlay_is_joined(joiner->overlay) ? JOINED_US : JOINING_US;
	joiner->due_us = now_us + interval_us - randombytes_uniform((u32)(interval_us / 4));
	return joiner->due_us;
}
