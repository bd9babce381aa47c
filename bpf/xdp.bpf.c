// SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause
/*
 * Forwards in the driver, out of the interface that a datagram came in by. It is loaded once for
 * each interface, and passes to TC whatever it cannot finish.
 *
 * XDP cannot clone, but a broadcast to a devmap can, also when all its entries name one interface.
 * So ingress writes down who gets the copies, stamps the frame with that job's number and
 * broadcasts. Egress runs later on the same CPU, and addresses each copy to the job's next peer.
 */
#include "keyed.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* The daemon clears this whenever it cannot prove that frames sent from XDP leave. */
volatile bool transmits;

/* The kernel holds back at most 16 frames before it runs egress on them. */
#define JOBS 32

struct job {
	union header hdr;
	__u32 number;
	__u16 n_peers;
	__u16 next;
	__u16 spares; /* copies still to be dropped before the first peer's */
	__u16 peers[VINE_XDP_MAX_COPIES];
	bool ipv6; /* of the frame as it came */
};

struct jobs {
	__u32 latest;
	struct job ring[JOBS];
};

PER_CPU(vine_jobs, struct jobs);

/*
 * A fan-out between two sizes takes the larger, and egress drops the spare copies. It drops them
 * first: if a poll's last batch held only spares, the kernel would not ring the driver's doorbell.
 */
/* clang-format off */
#define FAN_OUTS(X)                                                                       \
	X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11) X(12) X(13) X(14) X(15) X(16) \
	X(20) X(24) X(28) X(32) X(40) X(48) X(56) X(64)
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

/* This and vine_xdp_address() are global, so that the verifier checks each only once. */
__noinline int vine_xdp_broadcast(struct job *job)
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

VINE_INLINE bool write_headers(struct xdp_md *ctx, const union header *hdr,
			       const struct vine_peer *peer, bool ipv6)
{
	void *eth = (void *)(long)ctx->data;

	if (eth + payload_offset(ipv6) > (void *)(long)ctx->data_end)
		return false;
	frame_write(eth, hdr, peer, ipv6, false);
	return true;
}

VINE_INLINE bool rewrite(struct xdp_md *ctx, struct job *job, const struct vine_peer *peer)
{
	bool ipv6 = peer->ipv6;

	if (ipv6 != job->ipv6 &&
	    bpf_xdp_adjust_head(ctx, (int)udp_offset(job->ipv6) - (int)udp_offset(ipv6)))
		return false;
	header_address(&job->hdr, peer);
	return ipv6 ? write_headers(ctx, &job->hdr, peer, true)
		    : write_headers(ctx, &job->hdr, peer, false);
}

/* Turns the frame into the next copy of a job. Returns whether it is to be sent. */
__noinline int vine_xdp_address(struct xdp_md *ctx, __u32 number)
{
	struct vine_counters *counters = array_at(&vine_counters, 0);
	struct jobs *jobs = array_at(&vine_jobs, 0);
	const struct vine_peer *peer;
	struct job *job;

	if (!counters || !jobs)
		return false;
	job = &jobs->ring[number % JOBS];
	if (job->number != number || job->next >= job->n_peers)
		return false;
	if (job->spares) {
		job->spares--;
		return false;
	}
	peer = array_at(&vine_peers, job->peers[job->next++ % VINE_XDP_MAX_COPIES]);
	if (!peer || !peer->way.ifindex || !rewrite(ctx, job, peer)) {
		counters->dropped_send_failed++;
		return false;
	}
	counters->forwarded_kernel++;
	return true;
}

SEC("xdp/devmap")
int vine_xdp_egress(struct xdp_md *ctx)
{
	const __u32 *stamp = (void *)(long)ctx->data;

	if ((void *)(stamp + 1) > (void *)(long)ctx->data_end)
		return XDP_DROP;
	return vine_xdp_address(ctx, *stamp) ? XDP_PASS : XDP_DROP;
}

struct plan {
	struct transit transit;
	struct job *job;
	__u32 ifindex;
	bool needs_tc;
};

static long plan_hop(__u32 i, struct plan *plan)
{
	struct job *job = plan->job;
	__u64 n = job->n_peers;
	__u32 index;
	const struct vine_peer *peer = next_hop(&plan->transit, i, &index);

	if (!peer)
		return 0;
	barrier_var(n);
	if (peer->way.ifindex != plan->ifindex || n >= VINE_XDP_MAX_COPIES) {
		plan->needs_tc = true;
		return 1;
	}
	job->peers[n] = index;
	job->n_peers = n + 1;
	return 0;
}

VINE_INLINE void job_begin(struct job *job, const struct jobs *jobs, const struct transit *t)
{
	header_advance(&job->hdr, t);
	job->ipv6 = t->frame.ipv6;
	job->next = job->spares = 0;
	job->number = jobs->latest + 1;
}

VINE_INLINE int start_job(struct xdp_md *ctx, struct jobs *jobs, struct job *job,
			  const struct transit *t)
{
	__u32 *stamp = (void *)(long)ctx->data; /* the destination MAC has served its purpose */

	if (!job->n_peers || (void *)(stamp + 1) > (void *)(long)ctx->data_end)
		return XDP_DROP;
	job_begin(job, jobs, t);
	__sync_fetch_and_add(&t->route->forwarded, job->n_peers);

	/* A single copy is done at once. Its slot is used again, as broadcasts may be waiting. */
	if (job->n_peers == 1)
		return vine_xdp_address(ctx, job->number) ? XDP_TX : XDP_DROP;
	*stamp = ++jobs->latest;
	return vine_xdp_broadcast(job);
}

__noinline int vine_xdp_keyed_hop(struct xdp_md *ctx, const struct frame *frame)
{
	return keyed_next_hop(ctx, (load_bytes_fn *)bpf_xdp_load_bytes, frame);
}

VINE_INLINE int forward_keyed(struct xdp_md *ctx, struct jobs *jobs, struct plan *plan)
{
	struct transit *t = &plan->transit;
	int index = vine_xdp_keyed_hop(ctx, &t->frame);
	const struct vine_peer *peer = array_at(&vine_peers, index);
	struct job *job = plan->job;

	if (index == KEYED_REFUSED)
		return XDP_DROP;
	if (peer && peer->way.ifindex && peer->way.ifindex != plan->ifindex)
		return XDP_PASS;
	if (!keyed_admit(t, peer, ctx, (load_bytes_fn *)bpf_xdp_load_bytes))
		return XDP_DROP;
	job_begin(job, jobs, t);
	job->peers[0] = index;
	job->n_peers = 1;
	if (!vine_xdp_address(ctx, job->number))
		return XDP_DROP;
	t->counters->keyed_kernel++;
	return XDP_TX;
}

SEC("xdp")
int vine_xdp(struct xdp_md *ctx)
{
	void *data = (void *)(long)ctx->data, *end = (void *)(long)ctx->data_end;
	const struct vine_state *state = array_at(&vine_state, 0);
	struct plan plan = { .ifindex = ctx->ingress_ifindex };
	struct transit *t = &plan.transit;
	enum origin origin;
	struct jobs *jobs;

	if (!state || !transmits ||
	    frame_parse(&t->frame, data, end, end - data, state->port) != FRAME_DATA)
		return XDP_PASS;
	t->counters = array_at(&vine_counters, 0);
	jobs = array_at(&vine_jobs, 0);
	if (!t->counters || !jobs || !lease_holds(t, state))
		return XDP_PASS;
	origin = authenticate(t, state);
	if (origin == ORIGIN_UNDECIDED)
		return XDP_PASS;
	if (origin == ORIGIN_REFUSED)
		return XDP_DROP;

	plan.job = &jobs->ring[(jobs->latest + 1) % JOBS];
	if (t->frame.hdr.fields.type == VINE_TYPE_KEYED)
		return forward_keyed(ctx, jobs, &plan);
	if (!find_route(t, state))
		return XDP_DROP;
	plan.job->n_peers = 0;
	bpf_loop(hops_begin(t), plan_hop, &plan, 0);
	if (plan.needs_tc)
		return XDP_PASS;
	if (!admit(t))
		return XDP_DROP;
	hand_up(t, ctx, (load_bytes_fn *)bpf_xdp_load_bytes);
	return start_job(ctx, jobs, plan.job, t);
}
