// SPDX-License-Identifier: BSD-2-Clause
#include "session/joiner.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/parse.h"
#include "overlay/overlay.h"
#include "session/lookup.h"
#include "session/sessions.h"

#define JOINING_US SEC
#define JOINED_US (4 * SEC)
#define COMPLAIN_VISITS 3
#define MAX_ADDRESSES 8 /* greeted for one name */

/* A name may lead to several clusters, so it is resolved again even while one node answers. */
#define RESOLVE_AGAIN_US (15 * SEC)

/* The greeting's cookie, which is also the seed's rank, for a node that is not on the list. */
#define UNLISTED CONFIG_MAX_JOIN

#define WRONG_FAMILY "it has no address of the family that --listen has"
#define NO_LOOKUP "there is no thread or descriptor left to resolve its name"

struct seed {
	struct joiner *joiner;
	struct host_port where;
	struct lookup *lookup; /* under way, or NULL */
	u64 resolved_us;
	struct addr greeted[MAX_ADDRESSES]; /* after the last lookup */
	size_t n_greeted;
	u64 id; /* of the node that answered last */
	u64 epoch;
	unsigned int unanswered; /* visits in a row */
	bool complained;
	const char *fault; /* of the last lookup, or NULL */
};

struct joiner {
	struct event_base *base;
	struct sessions *sessions;
	struct overlay *overlay;
	const struct datapath *dp;
	bool leaf;
	u64 due_us;
	struct seed seeds[CONFIG_MAX_JOIN];
	size_t n_seeds;
};

struct joiner *joiner_new(struct event_base *base, struct sessions *sessions,
			  struct overlay *overlay, const struct datapath *dp, bool leaf)
{
	struct joiner *joiner = xcalloc(1, sizeof(*joiner));

	joiner->base = base;
	joiner->sessions = sessions;
	joiner->overlay = overlay;
	joiner->dp = dp;
	joiner->leaf = leaf;
	return joiner;
}

static void stop_lookups(struct joiner *joiner)
{
	for (size_t i = 0; i < joiner->n_seeds; i++)
		lookup_cancel(joiner->seeds[i].lookup);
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

/* A socket on :: reaches both address families. Any other socket reaches only its own. */
static bool is_reachable(const struct joiner *joiner, const struct addr *addr)
{
	const struct addr *own = datapath_address(joiner->dp);

	return addr_is_v4(own) == addr_is_v4(addr) ||
	       (addr_is_unspecified(own) && !addr_is_v4(own));
}

/* The peer that last answered for this seed, or NULL if it has fallen silent. */
static const struct peer_info *live_peer(const struct seed *seed, u64 now_us)
{
	const struct peer_info *peer = sessions_peer(seed->joiner->sessions, seed->epoch);

	return peer && now_us < peer->heard_us + JOINED_US + JOINING_US ? peer : NULL;
}

/*
 * While one of the name's nodes answers, greeting one other address each time is enough to find a
 * second cluster in the end. The first address is picked at random, because the resolver may always
 * give the same order.
 */
static void on_resolved(void *ctx, const struct addr *addrs, size_t n)
{
	struct seed *seed = ctx;
	struct joiner *joiner = seed->joiner;
	u64 now_us = clock_now_us();
	const struct peer_info *peer = live_peer(seed, now_us);
	size_t first = randombytes_uniform((u32)n), wanted = peer ? 1 : MAX_ADDRESSES;

	seed->lookup = NULL;
	seed->resolved_us = now_us;
	seed->n_greeted = 0;
	seed->fault = n ? WRONG_FAMILY : JOIN_NO_ADDRESS;
	for (size_t i = 0; i < n && seed->n_greeted < wanted; i++) {
		struct addr addr = addrs[(first + i) % n];

		addr.port = seed->where.port;
		if (!is_reachable(joiner, &addr))
			continue;
		seed->fault = NULL;
		if (peer && addr_equal(&addr, &peer->contact.addr))
			continue;
		seed->greeted[seed->n_greeted++] = addr;
		sessions_greet(joiner->sessions, &addr, (unsigned int)(seed - joiner->seeds),
			       now_us);
	}
}

static void resolve(struct seed *seed)
{
	struct addr addr;

	if (parse_addr(seed->where.host, seed->where.port, &addr)) {
		on_resolved(seed, &addr, 1);
	} else if (!seed->lookup) {
		seed->lookup =
			lookup_start(seed->joiner->base, seed->where.host, on_resolved, seed);
		if (!seed->lookup)
			seed->fault = NO_LOOKUP;
	}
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

/* A name that leads to this very node never has a live peer, so it is resolved at every visit. */
static void visit(struct seed *seed, u64 now_us)
{
	const struct peer_info *peer = live_peer(seed, now_us);
	struct joiner *joiner = seed->joiner;

	if (peer) {
		struct contact contact = peer->contact;

		joiner_on_greeted(joiner, (unsigned int)(seed - joiner->seeds), &contact);

		/*
		 * A leaf cannot merge clusters, so finding another node would only change its
		 * parent.
		 */
		if (joiner->leaf || now_us < seed->resolved_us + RESOLVE_AGAIN_US)
			return;
	} else if (!seed->complained && seed->unanswered++ == COMPLAIN_VISITS) {
		log_warn("cannot join through %s, port %u: %s; trying on", seed->where.host,
			 seed->where.port, fault_of(seed));
		seed->complained = true;
	}
	resolve(seed);
}

void joiner_show(const struct joiner *joiner, joiner_fn *fn, void *ctx)
{
	for (const struct seed *seed = joiner->seeds; seed < joiner->seeds + joiner->n_seeds;
	     seed++) {
		/* The greeting of the last visit may still be under way. */
		bool answers = seed->epoch && seed->unanswered <= 1;

		fn(ctx, seed->where.host, seed->where.port, answers ? NULL : fault_of(seed));
	}
}

u64 joiner_run(struct joiner *joiner)
{
	u64 now_us = clock_now_us(), interval_us;

	if (now_us < joiner->due_us)
		return joiner->due_us;
	for (size_t i = 0; i < joiner->n_seeds; i++)
		visit(&joiner->seeds[i], now_us);

	interval_us = overlay_is_joined(joiner->overlay) ? JOINED_US : JOINING_US;
	joiner->due_us = now_us + interval_us - randombytes_uniform((u32)(interval_us / 4));
	return joiner->due_us;
}
