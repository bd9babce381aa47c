// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/writer.h"

#include "delivery/outbox.h"
#include "delivery/topic.h"
#include "delivery/tree.h"
#include "delivery/window.h"

#define MAX_WINDOW (FLOW_WINDOW / 2)
#define MAX_WAVES 16
#define WAVES_PER_WINDOW 4

/* A slow stream earns this much window without filling it, so that it needs few polls. */
#define EASY_WINDOW 256

/* Chunks in one run, and in a burst ahead of the pace. */
#define RUN_CHUNKS 64
#define BURST_CHUNKS 16

#define POLL_US (100 * MSEC) /* the longest that sent data waits for a poll */
#define REPOLL_MAX_US (250 * MSEC)
#define IDLE_POLL_US SEC
#define SURVEY_US (10 * SEC)
#define STEADY_US SEC

/* For this long after a poll that found no subscriber, nothing is sent. Then it is asked first. */
#define UNWANTED_US (250 * MSEC)

/* Wildcards hear of a stream at most this often, and are looked for from this soon after. */
#define ANNOUNCE_US (500 * MSEC)
#define JOINING_POLL_US (10 * MSEC)

/* Routes may serve although the overlay cannot confirm them, as when a daemon is stopped. */
#define UNCONFIRMED_ROUTE_US (500 * MSEC)

/* How long the way in is kept after a publish, and after a poll. */
#define WAY_LINGER_US (300 * SEC)
#define WAY_POLL_US (10 * SEC)

struct wave {
	u64 sent;
	u64 sent_us;
};

struct writer {
	struct window window;
	u64 rtt_us;	  /* the latest */
	u64 pace_ns;	  /* when the next chunk may leave */
	bool window_full; /* since it last grew */

	/* Chunk numbers, each with the meaning "all below". */
	u64 polled;
	u64 cleared;	/* have left the network */
	u64 have;	/* are with the subscribers that set the pace */
	u64 confirmed;	/* are with all */
	u64 recovering; /* were sent before the window last shrank */
	u64 unpaced;

	struct wave waves[MAX_WAVES]; /* by number, modulo the size */
	u64 answered;		      /* the newest wave that came back */
	u8 flags;		      /* what it said */
	bool wanted;		      /* or may be, for all that it could tell */
	bool steady;
	bool expecting; /* the last announcement may bring subscribers */

	u64 published_us;
	u64 data_polled_us;
	u64 answered_us;
	u64 progress_us;
	u64 surveyed_us;
	u64 announced_us;
};

struct writer *writer_new(void)
{
	struct writer *w = xcalloc(1, sizeof(*w));

	window_init(&w->window, MAX_WINDOW);
	return w;
}

bool writer_has_confirmed(const struct stream *s, u64 mark)
{
	return s->writer->confirmed >= MIN(mark, outbox_end(s->outbox));
}

static bool must_ask(const struct delivery *d, const struct writer *w)
{
	return !w->wanted && (!w->answered || d->now_us >= w->answered_us + UNWANTED_US);
}

static void send_chunk(struct delivery *d, struct stream *s, bool more)
{
	outbox_send(d, s, s->writer->wanted || must_ask(d, s->writer), more);
	if (s->outbox->sent <= s->writer->unpaced)
		outbox_release(d, s, s->outbox->sent);
}

void writer_on_publish(struct delivery *d, struct stream *s, bool unpaced)
{
	struct outbox *outbox = s->outbox;

	s->writer->published_us = d->now_us;
	stream_wake(d, s);
	if (!unpaced)
		return;
	s->writer->unpaced = outbox_end(outbox);
	outbox_release(d, s, outbox->sent);
	while (outbox->sent < outbox->next.seq &&
	       !outbox_has_room(d, outbox, &(struct record){ 0 }))
		send_chunk(d, s, false);
}

static void adjust_window(struct stream *s, const struct standing *standing, u64 cleared)
{
	struct writer *w = s->writer;
	bool unheard = standing->flags & STANDING_PARTIAL && standing->have == SEQ_LIMIT;

	if (standing->lost_below > w->recovering) {
		window_shrink(&w->window);
		w->recovering = s->outbox->sent;
	} else if (!unheard && (w->window_full || window_size(&w->window) < EASY_WINDOW)) {
		window_grow(&w->window, cleared - w->cleared);
	}
	w->window_full = false;
	w->cleared = cleared;
}

/* Returns whether a wave has come back. */
static bool take_reports(struct delivery *d, struct stream *s)
{
	struct writer *w = s->writer;
	struct standing standing = { .have = SEQ_LIMIT };
	u64 number = tree_gather(&s->tree, &standing), have;
	const struct wave *wave = &w->waves[number % MAX_WAVES];

	if (number <= w->answered)
		return false;
	w->answered = number;
	w->answered_us = d->now_us;
	/* A wave that has waited out a silent node says nothing of the path. */
	if (!(standing.flags & ~w->flags & (STANDING_PARTIAL | STANDING_BROKEN)) &&
	    !(standing.flags & STANDING_PARTIAL && number == s->tree.poll.term.survey)) {
		w->rtt_us = d->now_us - wave->sent_us;
		window_measure(&w->window, w->rtt_us);
	}
	w->flags = standing.flags & ~STANDING_WANTED;
	w->wanted = standing.flags || !s->topic->routed;
	adjust_window(s, &standing, wave->sent);

	have = MIN(standing.have, wave->sent);
	if (have > w->have)
		w->progress_us = d->now_us;
	w->have = have;
	outbox_release(d, s, have);
	if (s->topic->routed && !(standing.flags & (STANDING_PARTIAL | STANDING_BROKEN)))
		w->confirmed = MAX(w->confirmed, have);
	if (s->topic->confirming || d->refused) {
		s->topic->confirming = d->refused = false;
		d->ops->progress(d->ctx);
	}
	return true;
}

static u64 poll_chunks(const struct writer *w)
{
	return MAX(window_size(&w->window) / WAVES_PER_WINDOW, WAVES_PER_WINDOW);
}

/* Whether only a report can let that chunk leave. */
static bool is_blocked(const struct delivery *d, const struct stream *s, u64 seq)
{
	const struct writer *w = s->writer;

	return seq >= w->unpaced &&
	       (seq >= w->cleared + window_size(&w->window) || seq >= w->have + FLOW_WINDOW ||
		w->flags & STANDING_HOLD || must_ask(d, w));
}

static bool may_leave(const struct delivery *d, const struct stream *s, u64 seq)
{
	const struct writer *w = s->writer;

	return seq < outbox_end(s->outbox) && !is_blocked(d, s, seq) &&
	       (w->pace_ns <= d->now_us * 1000 || seq < w->unpaced);
}

/* Spreads a window over half a round trip, so that it does not hit a queue all at once. */
static u64 send_chunks(struct delivery *d, struct stream *s)
{
	struct writer *w = s->writer;
	u64 now_ns = d->now_us * 1000;
	u64 step_ns = MIN(w->window.srtt_us, w->rtt_us) * 1000 / 2 / window_size(&w->window);
	u64 credit_ns = MAX(BURST_CHUNKS * step_ns, MSEC * 1000);
	u64 budget = MIN(RUN_CHUNKS, poll_chunks(w));

	w->pace_ns = CLAMP(w->pace_ns, now_ns - MIN(now_ns, credit_ns), now_ns + step_ns);
	for (bool more = may_leave(d, s, s->outbox->sent); more;) {
		w->pace_ns += step_ns;
		more = --budget && may_leave(d, s, s->outbox->sent + 1);
		send_chunk(d, s, more);
	}
	if (s->outbox->sent == outbox_end(s->outbox))
		return NEVER;
	if (may_leave(d, s, s->outbox->sent))
		return d->now_us;
	w->window_full = true;
	return is_blocked(d, s, s->outbox->sent) ? NEVER : w->pace_ns / 1000 + 1;
}

static bool is_settled(const struct stream *s)
{
	return s->writer->confirmed == outbox_end(s->outbox) && !s->writer->flags;
}

/*
 * An idle stream is polled ever more rarely, but for ever: a subscriber that was cut off for
 * however long learns of what it missed within a quarter of that time again.
 */
static u64 poll_due_us(const struct delivery *d, const struct stream *s)
{
	const struct writer *w = s->writer;
	const struct tree *tree = &s->tree;
	u64 unpolled = s->outbox->sent - w->polled, waves = tree->poll.wave - w->answered;
	u64 idle_us = w->answered_us - MIN(w->published_us, w->answered_us);
	bool drained = s->outbox->sent == outbox_end(s->outbox);

	if (waves >= MAX_WAVES - 1)
		return NEVER;
	if (w->flags & STANDING_BROKEN || unpolled >= poll_chunks(w))
		return 0;
	if (unpolled &&
	    (drained ? s->topic->confirming : is_blocked(d, s, s->outbox->sent) && !waves))
		return 0;
	if (!drained && !waves && must_ask(d, w))
		return 0;
	if (unpolled)
		return tree->poll.wave ? tree->polled_us + POLL_US : 0;
	if (waves)
		return NEVER;
	if (!is_settled(s))
		return w->answered_us +
		       CLAMP((w->answered_us - w->progress_us) / 4, MSEC, REPOLL_MAX_US);
	if (w->expecting && idle_us < IDLE_POLL_US)
		return w->answered_us + MAX(JOINING_POLL_US, idle_us);
	return w->answered_us + MAX(IDLE_POLL_US, idle_us / 4);
}

/* Polls follow every event and never end, so announcements that go with them do the same. */
static void announce(struct delivery *d, struct stream *s)
{
	struct writer *w = s->writer;

	if (!d->ops->announce || (s->tree.poll.wave && d->now_us < w->announced_us + ANNOUNCE_US))
		return;
	w->announced_us = d->now_us;
	w->expecting = d->ops->announce(d->ctx, s->topic->name, d->now_us - w->published_us) &&
		       (!w->wanted || stream_age(d, s) < IDLE_POLL_US);
}

static void start_wave(struct delivery *d, struct stream *s)
{
	struct writer *w = s->writer;
	struct poll poll = { .term = s->tree.poll.term,
			     .route = s->route,
			     .wave = s->tree.poll.wave + 1,
			     .head = outbox_head(s),
			     .last_stamp = s->outbox->sent_stamp,
			     .origin = s->origin };
	bool recent = w->polled && d->now_us < w->data_polled_us + STEADY_US;

	if (poll.wave == 1 || w->flags & STANDING_BROKEN ||
	    d->now_us >= w->surveyed_us + SURVEY_US) {
		poll.term.survey = poll.wave;
		w->surveyed_us = d->now_us;
		w->flags &= ~STANDING_BROKEN;
	}
	w->steady = recent && (w->steady || poll.head.seq > w->polled);
	if (poll.head.seq > w->polled)
		w->data_polled_us = w->progress_us = d->now_us;
	poll.steady = w->steady;
	w->polled = poll.head.seq;
	w->waves[poll.wave % MAX_WAVES] = (struct wave){ poll.head.seq, d->now_us };
	announce(d, s);
	tree_start_wave(d, s, &poll);
}

/* Returns when there may be a way out, which is now if there is one. */
static u64 await_way(struct delivery *d, struct stream *s)
{
	struct topic *topic = s->topic;
	const struct route *route;

	if (!topic->publishing && !topic_open_way(d, topic, s->outbox->pending_bytes))
		return d->now_us + (s->outbox->pending_bytes ? POLL_US : WAY_LINGER_US);
	if (topic->routed)
		return d->now_us;
	route = routes_find(d->routes, (struct route_key){ s->route, 0 });
	if (route && route->n_hops)
		return MAX(d->now_us, topic->opened_us + UNCONFIRMED_ROUTE_US);
	return d->now_us + UNCONFIRMED_ROUTE_US;
}

static u64 drive(struct delivery *d, struct stream *s)
{
	u64 due_us = await_way(d, s);

	if (due_us > d->now_us)
		return due_us;
	due_us = send_chunks(d, s);
	if (poll_due_us(d, s) <= d->now_us)
		start_wave(d, s);
	return earlier(due_us, poll_due_us(d, s));
}

static u64 rest(struct delivery *d, struct stream *s)
{
	u64 close_us =
		MAX(s->writer->published_us + WAY_LINGER_US, s->tree.polled_us + WAY_POLL_US);

	if (!s->topic->publishing || !is_settled(s))
		return NEVER;
	if (d->now_us < close_us)
		return close_us;
	topic_close_way(d, s->topic);
	return NEVER;
}

u64 writer_run(struct delivery *d, struct stream *s)
{
	u64 due_us;

	take_reports(d, s);
	due_us = poll_due_us(d, s);
	if (due_us <= d->now_us || s->outbox->sent < outbox_end(s->outbox))
		due_us = drive(d, s);
	else
		due_us = earlier(due_us, rest(d, s));
	due_us = earlier(due_us, tree_run(d, s));

	/* A wave with nobody to wait for is back at once. */
	return take_reports(d, s) ? d->now_us : due_us;
}
