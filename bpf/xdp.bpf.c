// SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause
/*
 * Forwards in the driver, out of the port that a datagram came in by. The daemon loads this object
 * once for each port. Whatever XDP cannot finish is passed to TC.
 *
 * XDP cannot clone, but a broadcast to a devmap can, even when all its entries name one port. So
 * ingress lists the receivers in a job, writes the job's number into the frame and broadcasts.
 * Egress runs later on the same CPU, and addresses each copy to the job's next peer.
 *
 * A single copy is broadcast too. XDP_TX has no headroom on gve, and on i40e and bnxt it takes a
 * ring without a lock that another CPU's broadcast may be using.
 */
#include "keyed.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

struct vine_port port;

/* The kernel queues at most 16 frames before it runs egress, so no job is reused too early. */
#define JOBS 32

/* About what a transmit ring and its qdisc hold. */
#define MAX_BACKLOG 4096

#define LONGEST_POLL_NS 100000000

struct xdp_job {
	union header hdr;
	__u32 number;
	__u16 n_peers;
	__u16 next;
	__u16 spares; /* copies still to be dropped before the first peer's */
	__u16 peers[VINE_XDP_MAX_COPIES];
	__u16 payload_at; /* in the frame as it came */
};

struct xdp_jobs {
	__u32 latest;
	__u32 backlog; /* copies that are thought to wait for the port */
	__u64 drained_ns;
	struct xdp_job ring[JOBS];
};

PER_CPU(vine_jobs, struct xdp_jobs);

/*
 * A fan-out between two sizes takes the larger, and egress drops the spare copies. It drops them
 * first: if a poll's last batch held only spares, the kernel would not ring the driver's doorbell.
 */
/* clang-format off */
#define FAN_OUTS(X)                                                                       \
	X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11) X(12) X(13) X(14) X(15)  \
	X(16) X(20) X(24) X(28) X(32) X(40) X(48) X(56) X(64)
/* clang-format on */

/* Not an array of maps, where each insertion would wait for an RCU grace period. */
#define DECLARE_DEVMAP(n)                                          \
	struct {                                                   \
		__uint(type, BPF_MAP_TYPE_DEVMAP);                 \
		__uint(max_entries, n);                            \
		__uint(key_size, sizeof(__u32));                   \
		__uint(value_size, sizeof(struct bpf_devmap_val)); \
	} vine_copies_##n SEC(".maps");
FAN_OUTS(DECLARE_DEVMAP)

/* This and the other __noinline functions are global so that the verifier checks each only once. */
__noinline int vine_xdp_broadcast(struct xdp_job *job)
{
	if (!job)
		return XDP_ABORTED;
#define TRY_DEVMAP(n)                                                          \
	if (job->n_peers <= (n)) {                                             \
		job->spares = (n)-job->n_peers;                                \
		return bpf_redirect_map(&vine_copies_##n, 0, BPF_F_BROADCAST); \
	}
	FAN_OUTS(TRY_DEVMAP)
	return XDP_ABORTED;
}

VINE_INLINE __u32 l2_header_bytes(bool tagged)
{
	return ETH_HLEN + (tagged ? sizeof(struct vlan_tag) : 0);
}

VINE_INLINE bool write_headers(struct xdp_md *ctx, const union header *hdr,
			       const struct vine_peer *peer, __u16 vlan, bool ipv6)
{
	void *eth = (void *)(long)ctx->data, *end = (void *)(long)ctx->data_end;
	struct vlan_tag *tag = eth + ETH_HLEN;
	void *ip = eth + l2_header_bytes(vlan);

	if (ip + payload_offset(ipv6) > end)
		return false;
	write_ethernet(eth, peer, vlan ? bpf_htons(ETH_P_8021Q) : ip_protocol(ipv6));
	if (vlan)
		*tag = (struct vlan_tag){ bpf_htons(vlan), ip_protocol(ipv6) };
	frame_write(ip, hdr, peer, ipv6, datagram_bytes(hdr), false);
	return true;
}

VINE_INLINE bool rewrite(struct xdp_md *ctx, struct xdp_job *job, const struct vine_peer *peer)
{
	__u16 vlan = peer->way.vlan;
	bool ipv6 = peer->ipv6;
	int excess = job->payload_at - (int)(l2_header_bytes(vlan) + payload_offset(ipv6));

	if (excess && bpf_xdp_adjust_head(ctx, excess))
		return false;
	header_address(&job->hdr, peer);
	return ipv6 ? write_headers(ctx, &job->hdr, peer, vlan, true)
		    : write_headers(ctx, &job->hdr, peer, vlan, false);
}

/* Turns the frame into the next copy of its job. */
SEC("xdp/devmap")
int vine_xdp_egress(struct xdp_md *ctx)
{
	struct vine_counters *counters = array_at(&vine_counters, 0);
	struct xdp_jobs *jobs = array_at(&vine_jobs, 0);
	const __u32 *job_number = (void *)(long)ctx->data;
	const struct vine_peer *peer;
	struct xdp_job *job;

	if (!counters || !jobs || (void *)(job_number + 1) > (void *)(long)ctx->data_end)
		return XDP_DROP;
	job = &jobs->ring[*job_number % JOBS];
	if (job->number != *job_number || job->next >= job->n_peers)
		return XDP_DROP;
	if (job->spares) {
		job->spares--;
		return XDP_DROP;
	}
	peer = array_at(&vine_peers, job->peers[job->next++ % VINE_XDP_MAX_COPIES]);
	if (!peer || !peer->way.ifindex || !rewrite(ctx, job, peer)) {
		counters->dropped_send_failed++;
		return XDP_DROP;
	}
	if (job->hdr.fields.type != VINE_TYPE_PROBE) {
		counters->forwarded_kernel++;
		counters->xdp_copies++;
		counters->keyed_kernel += job->hdr.fields.type == VINE_TYPE_KEYED;
	}
	return XDP_PASS;
}

/*
 * A driver frees what its transmit ring cannot take, while TC's copies can wait in a qdisc. So XDP
 * copies only what is thought to fit, and charges the rest too, as TC sends it by the same port.
 */
__noinline int vine_xdp_budget(struct xdp_jobs *jobs, __u32 copies, __u32 bytes)
{
	const struct xdp_job *latest;
	__u64 now_ns, copy_ns, drained;

	if (!jobs || !port.burst)
		return true;
	now_ns = bpf_ktime_get_ns();
	latest = &jobs->ring[jobs->latest % JOBS];

	/*
	 * The ring drains only after the driver's doorbell, at the end of a poll. An unfinished
	 * latest job means that we are still in the same poll.
	 */
	if (latest->next >= latest->n_peers || now_ns - jobs->drained_ns > LONGEST_POLL_NS) {
		copy_ns = port.copy_ns + (__u64)port.byte_ps * bytes / 1000;
		drained = (now_ns - jobs->drained_ns) / copy_ns;
		jobs->drained_ns =
			drained < jobs->backlog ? jobs->drained_ns + drained * copy_ns : now_ns;
		jobs->backlog = drained < jobs->backlog ? jobs->backlog - drained : 0;
	}
	if (jobs->backlog < MAX_BACKLOG)
		jobs->backlog += copies;
	return jobs->backlog <= port.burst;
}

struct xdp_plan {
	struct transit transit;
	struct xdp_jobs *jobs;
	struct xdp_job *job;
	__u32 path;
	bool needs_tc;
};

VINE_INLINE struct xdp_job *job_prepare(struct xdp_jobs *jobs)
{
	struct xdp_job *job = &jobs->ring[(jobs->latest + 1) % JOBS];

	job->next = job->n_peers = job->spares = 0;
	return job;
}

/* The job's number overwrites the destination MAC, which is no longer needed. */
VINE_INLINE bool job_start(struct xdp_md *ctx, struct xdp_jobs *jobs, struct xdp_job *job,
			   struct vine_counters *counters)
{
	struct xdp_job *oldest = &jobs->ring[(jobs->latest + 2) % JOBS];
	__u32 *job_number = (void *)(long)ctx->data;

	if ((void *)(job_number + 1) > (void *)(long)ctx->data_end)
		return false;
	/* Count copies that a broadcast silently lost, without memory or with the port down. */
	counters->dropped_send_failed += oldest->n_peers - oldest->next;
	*job_number = job->number = ++jobs->latest;
	return true;
}

static long plan_hop(__u32 i, struct xdp_plan *plan)
{
	struct xdp_job *job = plan->job;
	__u64 n = job->n_peers;
	__u32 index;
	const struct vine_peer *peer =
		next_hop(&plan->transit, i, plan->path | VINE_PATH_TC, &index);

	if (!peer)
		return 0;
	barrier_var(n);
	if (!(peer->proved & plan->path) || n >= VINE_XDP_MAX_COPIES) {
		plan->needs_tc = true;
		return 1;
	}
	job->peers[n] = index;
	job->n_peers = n + 1;
	return 0;
}

/* All CPUs share the counter, so it is written only when it changes. */
VINE_INLINE void count_unreachable(const struct xdp_plan *plan)
{
	if (plan->needs_tc && port.unreachable < VINE_UNREACHABLE_RUN)
		port.unreachable++;
	else if (!plan->needs_tc && plan->job->n_peers && port.unreachable)
		port.unreachable = 0;
}

VINE_INLINE bool plan_fits(struct xdp_plan *plan)
{
	struct transit *t = &plan->transit;
	__u32 copies = plan->job->n_peers;

	if (!copies || vine_xdp_budget(plan->jobs, copies,
				       t->frame.payload_at + bpf_ntohs(t->frame.hdr.fields.len)))
		return true;
	t->counters->xdp_over_budget++;
	port.deferred += copies;
	return false;
}

VINE_INLINE int plan_carry_out(struct xdp_md *ctx, struct xdp_plan *plan)
{
	struct xdp_job *job = plan->job;

	if (!job->n_peers || !job_start(ctx, plan->jobs, job, plan->transit.counters))
		return XDP_DROP;
	copy_words(job->hdr.words, plan->transit.frame.hdr.words, HEADER_WORDS);
	header_advance(&job->hdr, plan->transit.now);
	job->payload_at = plan->transit.frame.payload_at;
	return vine_xdp_broadcast(job);
}

VINE_INLINE int forward_data(struct xdp_md *ctx, struct xdp_plan *plan,
			     const struct vine_state *state)
{
	struct transit *t = &plan->transit;

	if (!find_route(t, state, 1))
		return XDP_DROP;
	bpf_loop(hops_begin(t), plan_hop, plan, 0);
	count_unreachable(plan);
	if (plan->needs_tc || !plan_fits(plan))
		return XDP_PASS;
	if (!admit(t))
		return XDP_DROP;
	hand_up(t, ctx, (load_bytes_fn *)bpf_xdp_load_bytes);
	__sync_fetch_and_add(&t->route->forwarded, plan->job->n_peers);
	return plan_carry_out(ctx, plan);
}

__noinline int vine_xdp_keyed_hop(struct xdp_md *ctx, const struct eth_frame *frame)
{
	return keyed_next_hop(ctx, (load_bytes_fn *)bpf_xdp_load_bytes, frame);
}

VINE_INLINE int forward_keyed(struct xdp_md *ctx, struct xdp_plan *plan)
{
	struct transit *t = &plan->transit;
	int index = vine_xdp_keyed_hop(ctx, &t->frame);
	struct vine_peer *peer = array_at(&vine_peers, index);
	__u32 proved = peer ? peer->proved : 0;

	if (index == KEYED_REFUSED)
		return XDP_DROP;
	plan->job->peers[0] = index;
	plan->job->n_peers = !!(proved & plan->path);
	if (plan->job->n_peers ? !plan_fits(plan) : proved & VINE_PATH_TC)
		return XDP_PASS;
	if (!keyed_admit(t, peer, proved & plan->path, ctx, (load_bytes_fn *)bpf_xdp_load_bytes))
		return XDP_DROP;
	return plan_carry_out(ctx, plan);
}

VINE_INLINE int send_probe(struct xdp_md *ctx, struct xdp_plan *plan)
{
	if (!probe_begin(&plan->transit, plan->path))
		return XDP_PASS;
	plan->job->peers[0] = plan->transit.from;
	plan->job->n_peers = 1;
	return plan_carry_out(ctx, plan);
}

/* Most NICs have taken a VLAN's tag off already. The address tells whether the frame is ours. */
VINE_INLINE bool is_data(struct eth_frame *frame, const struct xdp_md *ctx, __u16 udp_port)
{
	void *data = (void *)(long)ctx->data, *end = (void *)(long)ctx->data_end;
	const struct vlan_tag *tag = data + ETH_HLEN;
	const struct ethhdr *eth = data;
	bool tagged;

	if ((void *)(tag + 1) > end)
		return false;
	tagged = eth->h_proto == bpf_htons(ETH_P_8021Q);
	return frame_parse(frame, tagged ? tag->protocol : eth->h_proto, data,
			   l2_header_bytes(tagged), end, end - data, udp_port) == FRAME_DATA;
}

SEC("xdp")
int vine_xdp(struct xdp_md *ctx)
{
	const struct vine_state *state = array_at(&vine_state, 0);
	struct xdp_plan plan = { .path = port.path };
	struct transit *t = &plan.transit;
	enum authenticity authenticity;

	if (!state || !plan.path || bpf_get_smp_processor_id() >= port.cpus ||
	    !is_data(&t->frame, ctx, state->port))
		return XDP_PASS;
	t->counters = array_at(&vine_counters, 0);
	plan.jobs = array_at(&vine_jobs, 0);
	if (!t->counters || !plan.jobs || !lease_holds(t, state))
		return XDP_PASS;
	authenticity = authenticate(t, state);
	if (authenticity == AUTHENTICITY_UNDECIDED)
		return XDP_PASS;
	if (authenticity == AUTHENTICITY_REFUSED)
		return XDP_DROP;
	plan.job = job_prepare(plan.jobs);
	if (t->frame.hdr.fields.type == VINE_TYPE_ECHO)
		return send_probe(ctx, &plan);
	return t->frame.hdr.fields.type == VINE_TYPE_KEYED ? forward_keyed(ctx, &plan)
							   : forward_data(ctx, &plan, state);
}
