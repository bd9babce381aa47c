// SPDX-License-Identifier: BSD-2-Clause
/* vine-bench-wire: loads one relay of a lab to the full, and counts the copies that it makes. */
#include <bpf/bpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench/wire/traffic.h"
#include "tools/bench/wire/wire.skel.h"

/* A veth's ring has 256 slots, and frees them in batches. */
#define IN_FLIGHT 192
#define NAPI_BUDGET 64
#define WARM_UP_MS 40
#define MAX_WARM_UPS 100

static const char help[] =
	"Usage: vine-bench-wire [OPTION]... SWITCH RELAY PIN-DIR\n"
	"Loads the relay n1 of a lab in the name of a leaf, and prints the figures as JSON.\n"
	"SWITCH and RELAY are namespaces, and PIN-DIR holds the leaf's maps. 'make bench' runs it.\n"
	"\n"
	"  --mode MODE    kernel: few datagrams in flight; socket: enough for batches;\n"
	"                 whole: GSO packets cross the link; bare: in place of the relay (kernel)\n"
	"  --fan-out N    the next hops of each route (8)\n"
	"  --size BYTES   of a datagram's UDP payload (128)\n"
	"  --routes N     topics in use: 0, 1 and so on (1)\n"
	"  --stride N     the step between them (1)\n"
	"  --core N       where the relay runs (1)\n"
	"  --duration MS  measured (200)\n"
	"  --help, --version\n"
	"\n"
	"Example:\n"
	"  vine-bench-wire vine-lab.a.switch vine-lab.a.n1 /run/vine-lab/a/bpf/feeder\n";

static const char *mode = "kernel";
static u64 fan_out = 8, size = 128, n_routes = 1, stride = 1, core = 1, duration_ms = 200;

/* An interface whose XDP program is replaced for the length of the run. */
struct loan {
	const char *namespace, *interface;
	int owner_fd;
};

static bool mode_is(const char *name)
{
	return !strcmp(mode, name);
}

static void swap_program(struct loan *loan, int fd)
{
	int ifindex;
	u32 id = 0;

	host_enter(loan->namespace);
	ifindex = (int)if_nametoindex(loan->interface);
	bpf_xdp_query_id(ifindex, XDP_FLAGS_DRV_MODE, &id);
	loan->owner_fd = bpf_prog_get_fd_by_id(id);
	if (loan->owner_fd < 0 || bpf_xdp_attach(ifindex, fd, XDP_FLAGS_DRV_MODE, NULL))
		die("%s has no XDP program that can be replaced", loan->interface);
}

static void lend_to_bare(struct loan *loan, struct wire_bpf *bpf)
{
	struct bpf_devmap_val entry = { .bpf_prog.fd = bpf_program__fd(bpf->progs.bare_egress) };

	host_enter(loan->namespace);
	entry.ifindex = if_nametoindex(loan->interface);
	for (u32 i = 0; i < fan_out; i++) {
		if (bpf_map_update_elem(bpf_map__fd(bpf->maps.bare_copies), &i, &entry, 0))
			die("cannot fill the devmap: %s", strerror(errno));
	}
	swap_program(loan, bpf_program__fd(bpf->progs.bare_ingress));
}

static void attach_whole_sink(const struct loan *port, struct wire_bpf *bpf)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .attach_point = BPF_TC_INGRESS);
	LIBBPF_OPTS(bpf_tc_opts, filter, .prog_fd = bpf_program__fd(bpf->progs.wire_sink_whole),
		    .flags = BPF_TC_F_REPLACE, .handle = 1, .priority = 1);

	host_enter(port->namespace);
	hook.ifindex = (int)if_nametoindex(port->interface);
	if (bpf_tc_attach(&hook, &filter))
		die("cannot attach to %s; it needs a clsact qdisc", port->interface);
}

static u64 copies(const struct traffic *traffic)
{
	return *(volatile __u64 *)&traffic->wire->copies;
}

static void run_for(struct traffic *traffic, u64 ms)
{
	u64 end_ns = host_now_ns() + ms * MSEC * 1000;
	static u64 sent;

	if (!mode_is("whole"))
		usleep(ms * MSEC);
	while (host_now_ns() < end_ns) {
		if (sent < copies(traffic) / fan_out + 4 * IN_FLIGHT)
			sent += traffic_send(traffic, IN_FLIGHT);
	}
}

/* Softirqs run where the first datagrams are sent. */
static void kick(struct traffic *traffic)
{
	u32 n = mode_is("socket") ? IN_FLIGHT : MIN(NAPI_BUDGET, IN_FLIGHT / fan_out);

	host_pin(core);
	traffic->wire->reflects = true;
	while (n)
		n -= traffic_send(traffic, n);
}

static void measure(struct traffic *traffic)
{
	u64 made, busy_ns, elapsed_ns;

	if (!mode_is("whole"))
		kick(traffic);
	host_pin(!core);
	for (int i = 0; copies(traffic) <= n_routes * fan_out; i++) {
		if (i == MAX_WARM_UPS)
			die("the relay makes no copies");
		run_for(traffic, WARM_UP_MS);
	}
	busy_ns = host_busy_ns(core);
	elapsed_ns = host_now_ns();
	made = copies(traffic);
	run_for(traffic, duration_ms);
	made = copies(traffic) - made;
	elapsed_ns = host_now_ns() - elapsed_ns;
	traffic->wire->reflects = false;
	busy_ns = host_busy_ns(core) - busy_ns;
	usleep(10 * MSEC);
	if (!mode_is("whole") && traffic->wire->core != core)
		die("the load did not stay on its core; the lab needs a queue for each");
	if (!made || traffic->wire->damaged)
		die("%ju copies came intact and %ju damaged", (uintmax_t)made,
		    (uintmax_t)traffic->wire->damaged);
	printf("{\"copies_per_s\": %.0f, \"cpu_ns_per_copy\": %.1f}\n",
	       (double)made * 1e9 / (double)elapsed_ns,
	       (double)MIN(busy_ns, elapsed_ns) / (double)made);
}

static void read_flags(int argc, char **argv)
{
	static const struct option options[] = {
		{ "mode", 1, NULL, 'm' },     { "fan-out", 1, NULL, 'f' },
		{ "size", 1, NULL, 's' },     { "routes", 1, NULL, 'r' },
		{ "stride", 1, NULL, 'i' },   { "core", 1, NULL, 'c' },
		{ "duration", 1, NULL, 'd' }, HOST_OPTIONS,
	};

	for (int c; (c = host_option(argc, argv, options, help));) {
		if (c == 'm')
			mode = optarg;
		else if (c == 'f')
			fan_out = host_number(optarg, 1, VINE_XDP_MAX_COPIES);
		else if (c == 's')
			size = host_number(optarg, 64, VINE_MAX_DATAGRAM);
		else if (c == 'c')
			core = host_number(optarg, 0, UINT16_MAX);
		else if (c == 'd')
			duration_ms = host_number(optarg, 1, 60000);
		else
			*(c == 'r' ? &n_routes : &stride) = host_number(optarg, 1, VINE_MAX_ROUTES);
	}
	if (argc - optind != 3)
		die("give two namespaces and a directory; see --help");
	if (!mode_is("kernel") && !mode_is("socket") && !mode_is("whole") && !mode_is("bare"))
		die("no mode '%s'; see --help", mode);
}

static struct wire_bpf *load(struct traffic *traffic)
{
	struct wire_bpf *bpf = wire_bpf__open();

	if (!bpf || bpf_map__set_max_entries(bpf->maps.bare_copies, fan_out) || wire_bpf__load(bpf))
		die("cannot load the wire's programs: %s", strerror(errno));
	traffic->wire = &bpf->bss->wire;
	traffic->wire->n_flows = n_routes;
	traffic->wire->until_reflection = traffic->wire->fan_out = fan_out;
	traffic->flows = mmap(NULL, n_routes * sizeof(*traffic->flows), PROT_READ | PROT_WRITE,
			      MAP_SHARED, bpf_map__fd(bpf->maps.wire_flows), 0);
	if (traffic->flows == MAP_FAILED)
		die("cannot map the flows: %s", strerror(errno));
	return bpf;
}

int main(int argc, char **argv)
{
	struct loan port = { .interface = "n1" }, relay = { .interface = "eth0" };
	struct traffic traffic;
	struct wire_bpf *bpf;

	read_flags(argc, argv);
	port.namespace = argv[optind];
	relay.namespace = argv[optind + 1];
	if (sodium_init() < 0)
		die("cannot start libsodium");
	bpf = load(&traffic);
	if (mode_is("bare"))
		lend_to_bare(&relay, bpf);
	if (mode_is("whole"))
		attach_whole_sink(&port, bpf);
	else
		swap_program(&port, bpf_program__fd(bpf->progs.wire_sink));
	traffic_init(&traffic, argv[optind + 2], size, stride);
	measure(&traffic);
	if (!mode_is("whole"))
		swap_program(&port, port.owner_fd);
	if (mode_is("bare"))
		swap_program(&relay, relay.owner_fd);
	wire_bpf__destroy(bpf);
	return 0;
}
