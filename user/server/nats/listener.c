// SPDX-License-Identifier: BSD-2-Clause
/* Accepts NATS clients on the TCP port. */
#include <errno.h>
#include <event2/listener.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include "base/log.h"
#include "server/descriptors.h"
#include "server/nats/private.h"

/* Beside what the daemon's own socket asks for. */
#define WANTED_DESCRIPTORS (2 * (rlim_t)VINE_MAX_CLIENTS + NATS_MAX_CONNECTIONS)

static void on_accept(struct evconnlistener *listener, evutil_socket_t fd, struct sockaddr *from,
		      int from_len, void *ctx)
{
	struct addr peer = { 0 };
	struct nats *nats = ctx;

	(void)listener, (void)from_len;
	nats->accept_failing = false;
	addr_from_sockaddr(&peer, from);
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	nats_connection_open(nats, fd, &peer);
}

/* The caller stays in the backlog, so the listener pauses until the next tick. */
static void on_accept_error(struct evconnlistener *listener, void *ctx)
{
	struct nats *nats = ctx;

	if (!nats->accept_failing)
		log_warn("NATS clients must wait: %s; raise the limit on open files",
			 strerror(errno));
	nats->accept_failing = true;
	evconnlistener_disable(listener);
}

int nats_listen(struct nats *nats)
{
	const unsigned int flags = LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC |
				   LEV_OPT_REUSEABLE | LEV_OPT_DISABLED;
	const struct addr *addr = &nats->config.listen;
	struct sockaddr_storage ss;
	int len = (int)addr_to_sockaddr(addr, &ss);

	nats->listener = evconnlistener_new_bind(nats->base, on_accept, nats, flags,
						 NATS_MAX_CONNECTIONS, (struct sockaddr *)&ss, len);
	if (!nats->listener) {
		int err = errno;

		log_error(
			"cannot serve NATS clients on %s: %s; give --nats another address or port",
			addr_format(addr).s, strerror(err));
		return -err;
	}
	evconnlistener_set_error_cb(nats->listener, on_accept_error);
	descriptors_raise_limit(WANTED_DESCRIPTORS);
	log_info("serving NATS clients at nats://%s", addr_format(addr).s);
	return 0;
}
