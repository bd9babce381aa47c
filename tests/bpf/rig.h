/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A relay under test and the rest of the world: two fresh network namespaces, joined by a veth.
 * Every peer is a UDP socket in the world, and the test itself runs in the relay's namespace.
 */
#ifndef TESTS_BPF_RIG_H
#define TESTS_BPF_RIG_H

#include "../unit/unit.h"
#include "base/clock.h"
#include "datapath/inheritance.h"
#include "datapath/kernel_maps.h"
#include "datapath/streams.h"
#include "datapath/tc.h"
#include "datapath/xdp_budget.h"

#define RELAY_V4 "192.0.2.1"
#define RELAY_V6 "2001:db8::1"
#define RELAY_MAC "02:00:00:00:00:01"
#define WORLD_V4 "192.0.2.2"
#define WORLD_V6 "2001:db8::2"
#define WORLD_MAC "02:00:00:00:00:02"
#define PIN_DIR "/sys/fs/bpf/vine/relay.example.org"
#define PIN_DIR_AS_MADE "/sys/fs/bpf/vine/relay_example_org"

#define ROUTE 0x1122334455667788
#define TOPIC ((struct route_key){ ROUTE, 0 }) /* the route for all streams */
#define STREAM 0x0a0b0c0d0e0f1011
#define KEY_ID 7
#define PEER_STAMP_OFFSET 100000
#define RIG_MAX_PEERS (VINE_MAX_NEXT_HOPS + 1)

/* A data datagram in plain terms. */
struct wire {
	u16 link;
	u8 link_key[VINE_SIPHASH_KEY_BYTES];
	u16 key_id;
	u64 route, stream;
	u32 seq, stamp;
	u8 hops, flags;
	size_t len;
	bool echo;  /* of a probe, with its stream and seq */
	bool keyed; /* then the order key counts, and the route does not */
	struct order_key order;
};

struct bytes {
	size_t len;
	u8 data[VINE_MAX_JUMBO + 128];
};

struct rig_peer {
	int fd;
	int probe_fd; /* shares the port, and gets the probes */
	u16 deaf;     /* the paths whose probes it does not answer */
	size_t n_probes;
	u16 index, link;
	struct datapath_peer spec;
};

struct rig {
	enum datapath_kind kind;
	int relay_ns, world_ns;
	struct datapath *dp;
	struct rig_peer peers[RIG_MAX_PEERS]; /* the first one sends */
	size_t n_peers;
	int barrier_fd;
	size_t n_control, n_delivered, n_polled, delivered_before_control;
	u64 delivered_hash;
	struct order_key delivered_key; /* the latest */
	char output[4096];		/* of the last command */
};

extern struct rig rig;

/* Returns the exit status. Without root the tests are skipped, which under CI is a failure. */
int rig_run_tests(const char *name, const struct CMUnitTest *tests, size_t n);
int rig_skip(const char *name, size_t n, const char *need);
int rig_setup(void **state);
int rig_teardown(void **state);

#define RIG_TEST(test, kind)                                                               \
	{                                                                                  \
#test " (" #kind ")", test, rig_setup, rig_teardown, &(enum datapath_kind) \
		{                                                                          \
			DATAPATH_##kind                                                    \
		}                                                                          \
	}
#define ON_KERNEL(test) RIG_TEST(test, XDP), RIG_TEST(test, TC)
#define ON_ALL(test) ON_KERNEL(test), RIG_TEST(test, USER)

#define COUNT(name) (datapath_totals(rig.dp).name)

/* network.c */
void enter(int ns);
void shell(int ns, const char *fmt, ...) PRINTF_LIKE(2, 3);
void network_create(void);
void network_configure(int ns, const char *dev, int own, int other);
void network_add_veth(const char *relay_name, const char *world_name);
int load_constant_program(enum bpf_prog_type type, int verdict);
int attach_to_tcx(const char *interface, int verdict, bool first);
void set_passthrough(int ns, const char *interface, bool attached);
struct addr address_of(const char *ip, u16 port);
int world_socket(const char *ip, struct addr *bound);
int world_probe_socket(int fd, const struct addr *bound);
int world_frame_socket(const char *interface);
void send_bytes(int fd, const struct addr *to, const void *data, size_t len);
bool receive_bytes(int fd, struct bytes *bytes, struct addr *from);
void await_readable(int fd);

/* wire.c: the format written out anew, with libsodium and none of the datapath's code. */
extern const struct datapath_key cluster_key;
struct bytes wire_encode(const struct wire *wire);
struct bytes wire_payload(const struct wire *wire);
struct bytes wire_frame(const struct bytes *datagram, const struct addr *from,
			const struct addr *to, bool to_relay);

/* The copy that the peer should get. Its stamp is taken from the copy received, if plausible. */
struct bytes wire_copy(struct wire sent, const struct rig_peer *peer, const u8 *got);

/* rig.c */
int rig_try_open(struct datapath **dp, enum datapath_kind kind, struct addr listen,
		 const char *pin_dir);
void rig_open(void);
void rig_close(bool keep);

/* Binds the calling thread to one CPU, or frees it. Returns whether that worked. */
#define ANY_CPU (-1)
bool use_cpu(int cpu);

/* Leaves only these capabilities in effect. With NULL, brings all back. */
void use_capabilities(const int *keep, size_t n);

struct rig_peer *rig_add_peer(const char *ip);
void rig_add_peer_on_second_interface(void);
void rig_introduce(struct rig_peer *peer);

/* Opens the datapath, with a sender and a route to that many further peers at the address. */
void rig_start(const char *ip, size_t n_hops, bool local);

/* On a slow host a test may take so long that its programs would take the daemon for dead. */
void rig_renew_lease(void);
void rig_set_route(struct route_key key, size_t first_peer, size_t n_peers, bool local);
struct datapath_route_stats rig_route_stats(u64 id);

struct wire rig_wire(u32 seq, size_t len);
struct wire rig_keyed(u32 seq, size_t len, struct order_key order);
void rig_send(const struct wire *wire);
void rig_send_bytes(const struct bytes *bytes);

/* Sends datagrams as one GSO packet. All but the last have one size. */
void rig_send_run(const struct wire *wires, size_t n);

/* Sends the probes that are due, and has the peers echo them. Setting a route does so too. */
void rig_prove(void);

/* Lets time pass for the datapath, a tick a second. */
void rig_pass(unsigned int seconds);

/* Polls the datapath until all that was sent so far has been handled, and its copies are in. */
void rig_settle(void);

/* What vine status would say of that interface: "xdp", or "tc; the reason". */
const char *rig_report(const char *interface);
void rig_expect_copy(const struct rig_peer *peer, const struct wire *sent);
void rig_expect_nothing(const struct rig_peer *peer);

/* Sends a datagram and expects exactly one copy at every peer but the sender. */
void rig_relay(u32 seq, size_t len);

#endif
