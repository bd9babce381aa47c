// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/poller.h"

#include "delivery/outbox.h"
#include "delivery/tree.h"
#include "delivery/writer.h"

/* A poll in band reaches the daemon of every relay, if without waking it, so they are few. */
#define IN_BAND_US (500 * MSEC)
#define IN_BAND_BURST 3

/*
 * Chunks that no poll has followed are polled for after this much quiet. For a few, that is after
 * the next poll in band could have come, so that a slow stream needs no others.
 */
#define TAIL_US (IN_BAND_US + 100 * MSEC)
#define BURST_TAIL_US (100 * MSEC)
#define BURST_CHUNKS 16

/* A stream is steady once it has sent this much, for this long, with no longer pause than this. */
#define STEADY_CHUNKS 16
#define STEADY_US SEC
#define STEADY_PAUSE_US (1500 * MSEC)

/* Or this much however soon, as it may be filling a slow link that the shared tree goes over. */
#define BUSY_CHUNKS 48

/* After a longer pause some nodes may be about to forget the tree. */
#define REUSE_US (TREE_LIFE_US / 3)

/* The least time between two surveys for a changed tree doubles from the first to the second. */
#define SURVEY_GAP_MIN_US (10 * MSEC)
#define SURVEY_GAP_BUSY_US (500 * MSEC)

/* Notes are reliable, but a node may forget a stream, or stop between two of them. */
#define RETRY_US (500 * MSEC)
#define RETRY_MAX_US (TREE_LIFE_US / 2)

static bool can_reuse_tree(const struct delivery *d, const struct tree *tree)
{
	return tree->poll.head && d->now_us < tree->polled_us + REUSE_US;
}

static bool is_steady(const struct delivery *d, const struct stream *s)
{
	const struct poller *p = &s->writer->poller;
	u64 enough = p->sent_us >= p->busy_us + STEADY_US ? STEADY_CHUNKS : BUSY_CHUNKS;

	if (s->tree.poll.steady)
		return can_reuse_tree(d, &s->tree) && d->now_us < p->sent_us + REUSE_US;
	return d->now_us < p->sent_us + STEADY_PAUSE_US && s->outbox->sent >= p->busy_seq + enough;
}

static void begin_survey(struct delivery *d, struct stream *s, struct poll *poll, u64 number)
{
	struct poller *p = &s->writer->poller;

	poll->steady = is_steady(d, s);
	poll->survey.number = number;
	p->stale = p->answered = false;
	p->routed = s->topic->routed;
	p->surveyed_us = p->waiting_us = d->now_us;
}

static u8 poll_in_band(struct delivery *d, struct stream *s)
{
	struct poll poll = { .survey = s->tree.poll.survey, .head = s->outbox->sent + 1 };
	struct poller *p = &s->writer->poller;
	u8 flags = VINE_FLAG_POLL;

	if (!can_reuse_tree(d, &s->tree)) {
		/* The datagram would take what is left of the stream's own routes. */
		if (s->tree.poll.steady || tree_survey_at(poll.head) <= poll.survey.number ||
		    is_steady(d, s))
			return 0;
		begin_survey(d, s, &poll, tree_survey_at(poll.head));
		flags |= VINE_FLAG_SURVEY;
	}
	if (s->writer->confirmed >= s->tree.poll.head)
		p->waiting_us = d->now_us;
	p->in_band_us = MAX(p->in_band_us, d->now_us) + IN_BAND_US;
	p->in_band_seq = poll.head;
	tree_start_poll(d, s, &poll);
	return flags;
}

u8 poller_on_send(struct delivery *d, struct stream *s)
{
	struct poller *p = &s->writer->poller;

	if (!p->sent_us || d->now_us >= p->sent_us + STEADY_PAUSE_US) {
		p->busy_us = d->now_us;
		p->busy_seq = s->outbox->sent;
	}
	p->sent_us = d->now_us;

	/* The header has only the low bits of a chunk's number. */
	if (s->outbox->sent > UINT32_MAX ||
	    p->in_band_us > d->now_us + (IN_BAND_BURST - 1) * IN_BAND_US)
		return 0;
	return poll_in_band(d, s);
}

u64 poller_take_rtt_us(struct poller *p, u64 heard, u64 now_us)
{
	u64 rtt_us = NEVER;

	while (p->n_timed && p->timed[0].head <= heard) {
		rtt_us = now_us - p->timed[0].sent_us;
		memmove(p->timed, p->timed + 1, --p->n_timed * sizeof(*p->timed));
	}
	return rtt_us;
}

void poller_on_progress(struct delivery *d, struct stream *s)
{
	s->writer->poller.waiting_us = d->now_us;
	s->writer->poller.retries = 0;
}

/* On a tree that never stops changing, a stream is surveyed ever more rarely as it gets older. */
static u64 max_survey_gap_us(const struct stream *s)
{
	u64 surveyed_us = s->writer->poller.surveyed_us;

	return MAX(SURVEY_GAP_BUSY_US,
		   (surveyed_us - MIN(s->outbox->published_us, surveyed_us)) / 4);
}

static u64 stale_due_us(const struct stream *s)
{
	const struct poller *p = &s->writer->poller;

	return p->stale ? p->surveyed_us + MIN(p->survey_gap_us, max_survey_gap_us(s)) : NEVER;
}

/* A tree is mended in several steps, so the gap starts short. It halves again with calm. */
static void widen_survey_gap(const struct delivery *d, struct stream *s)
{
	struct poller *p = &s->writer->poller;
	u64 max_us = max_survey_gap_us(s), calm = (d->now_us - p->surveyed_us) / max_us;

	p->survey_gap_us = CLAMP(2 * p->survey_gap_us >> MIN(calm, 63), SURVEY_GAP_MIN_US, max_us);
}

static u64 retry_due_us(const struct stream *s)
{
	const struct writer *w = s->writer;
	const struct poll *poll = &s->tree.poll;
	u64 wait_us = (RETRY_US + 4 * w->window.srtt_us) << w->poller.retries;
	bool held = w->flags & ACK_HOLD, answered = w->poller.answered;

	if (!poll->head || (answered && !held && w->confirmed >= poll->head))
		return NEVER;
	if (!poll->awaited || (answered && !held && w->confirmed >= poll->awaited))
		wait_us = RETRY_MAX_US;
	return w->poller.waiting_us + MIN(wait_us, RETRY_MAX_US);
}

static u64 tail_due_us(const struct delivery *d, const struct stream *s)
{
	const struct poller *p = &s->writer->poller;
	u64 sent = s->outbox->sent;

	if (sent <= s->tree.poll.head || !s->writer->wanted)
		return NEVER;
	if (!can_reuse_tree(d, &s->tree) || is_steady(d, s) != s->tree.poll.steady)
		return 0;
	return p->sent_us + (sent >= p->in_band_seq + BURST_CHUNKS ? BURST_TAIL_US : TAIL_US);
}

u64 poller_due_us(const struct delivery *d, const struct stream *s, bool awaited)
{
	const struct writer *w = s->writer;

	if (awaited && s->outbox->sent > MAX(s->tree.poll.awaited, w->confirmed))
		return 0;
	return earlier(tail_due_us(d, s), earlier(stale_due_us(s), retry_due_us(s)));
}

void poller_poll(struct delivery *d, struct stream *s)
{
	struct poll poll = { .survey = s->tree.poll.survey, .head = s->outbox->sent };
	struct writer *w = s->writer;
	struct poller *p = &w->poller;
	bool stale = d->now_us >= stale_due_us(s), stuck = d->now_us >= retry_due_us(s);

	if (stale)
		widen_survey_gap(d, s);
	p->retries += stuck && RETRY_US << p->retries < RETRY_MAX_US;
	if (stale || stuck || !can_reuse_tree(d, &s->tree) ||
	    is_steady(d, s) != s->tree.poll.steady) {
		begin_survey(d, s, &poll, poll.survey.number + 1);
		p->n_timed = 0;
	}
	if (p->n_timed < ARRAY_SIZE(p->timed) && poll.head > w->cleared) {
		p->timed[p->n_timed].head = poll.head;
		p->timed[p->n_timed++].sent_us = d->now_us;
	}
	p->waiting_us = d->now_us;
	poll.awaited = poll.head;
	poll.end = outbox_end(s->outbox);
	tree_start_poll(d, s, &poll);
}
