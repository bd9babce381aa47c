// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/poller.h"

#include "delivery/outbox.h"
#include "delivery/tree.h"
#include "delivery/writer.h"

/* Polls in band are rate-limited, because each makes work for the daemon of every relay. */
#define IN_BAND_US (500 * MSEC)
#define IN_BAND_BURST 3

/*
 * The last chunks before a pause get an urgent poll after TAIL_US, which is long enough for a slow
 * stream's next poll in band to do the job. After a burst they get it sooner.
 */
#define TAIL_US (IN_BAND_US + 100 * MSEC)
#define BURST_TAIL_US (100 * MSEC)
#define BURST_CHUNKS 16

/* A stream is steady after STEADY_CHUNKS in STEADY_US or more, with no STEADY_PAUSE_US of quiet. */
#define STEADY_CHUNKS 16
#define STEADY_US SEC
#define STEADY_PAUSE_US (1500 * MSEC)

/*
 * It is also steady after this many chunks in any time: they may flood a slow link of the shared
 * tree.
 */
#define BUSY_CHUNKS 48

/* A tree that has not been polled for this long is surveyed anew, before any node forgets it. */
#define REUSE_US (TREE_LIFE_US / 3)

/* The least time between surveys of a changing tree doubles from the first value to the second. */
#define SURVEY_GAP_MIN_US (10 * MSEC)
#define SURVEY_GAP_BUSY_US (500 * MSEC)

/* A poll that gets no answer is repeated: frames are reliable, but a node may forget or stop. */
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
		/*
		 * A survey cannot begin in band if it is to be steady, if its number would not
		 * rise, or if the datagram would follow what is left of a steady stream's routes.
		 */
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

	/* The data header has 32 bits of a chunk's number, so later polls cannot go in band. */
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

/*
 * Doubles the time between surveys, and halves it for each calm period. It starts short, because a
 * tree is mended in several quick steps.
 */
static void widen_survey_gap(const struct delivery *d, struct stream *s)
{
	struct poller *p = &s->writer->poller;
	u64 max_us = max_survey_gap_us(s), calm = (d->now_us - p->surveyed_us) / max_us;

	p->survey_gap_us = CLAMP(2 * p->survey_gap_us >> MIN(calm, 63), SURVEY_GAP_MIN_US, max_us);
}

/* When to survey again for lack of progress. If nobody is waiting, that takes the longest time. */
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

/* When to poll for the chunks that have left since the last poll. */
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
