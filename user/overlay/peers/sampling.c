// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/sampling.h"

#include "overlay/peers/node.h"

#define MAX_AGE_ROUNDS 120

/*
 * Talking to a node that is no neighbour costs a handshake, so once the ring is settled that is
 * rare.
 */
#define EXCHANGE_ROUNDS 4
#define LOST_ROUNDS 4

const struct contact *sampling_pick(struct node *node)
{
	struct sampling *s = &node->sampling;

	return s->n_view ? &s->view[rng_below(&node->rng, s->n_view)].contact : NULL;
}

/*
 * Adds the sample, or in a full view lets it replace an older one. The view holds each id only
 * once.
 */
static void merge(struct node *node, const struct sample *sample)
{
	struct sampling *s = &node->sampling;
	struct sample *victim = NULL;
	bool same = false;

	if (sample->contact.id == node->self.id)
		return;
	for (unsigned int i = 0; i < s->n_view && !same; i++) {
		same = s->view[i].contact.id == sample->contact.id;
		if (same || !victim || s->view[i].age_ms > victim->age_ms)
			victim = &s->view[i];
	}
	if (!victim || (!same && s->n_view < VIEW_SIZE))
		s->view[s->n_view++] = *sample;
	else if (sample->age_ms <= victim->age_ms)
		*victim = *sample;
}

void sampling_add(struct node *node, const struct contact *contact)
{
	merge(node, &(struct sample){ .contact = *contact });
}

static bool forget_lost(struct sampling *s, u64 id)
{
	for (unsigned int i = 0; i < s->n_lost; i++) {
		if (s->lost[i].id == id) {
			s->lost[i] = s->lost[--s->n_lost];
			return true;
		}
	}
	return false;
}

/*
 * A random entry makes way, not the oldest: else later deaths would push out every node on the far
 * side of a partition.
 */
void sampling_remember(struct node *node, const struct contact *contact)
{
	struct sampling *s = &node->sampling;

	forget_lost(s, contact->id);
	s->lost[s->n_lost < MAX_LOST ? s->n_lost++ : rng_below(&node->rng, MAX_LOST)] = *contact;
}

static void send_samples(struct node *node, const struct contact *to, bool answer, unsigned int n)
{
	const struct sampling *s = &node->sampling;
	u64 first = rng_below(&node->rng, s->n_view);
	size_t list;
	MESSAGE(msg, MSG_SAMPLE);

	put_u8(&msg, answer);
	list = begin_list(&msg);
	for (unsigned int i = 0; i < MIN(n, s->n_view); i++) {
		const struct sample *sample = &s->view[(first + i) % s->n_view];

		put_contact(&msg, &sample->contact);
		put_varint(&msg, sample->age_ms);
	}
	end_list(&msg, list);
	node_send_direct(node, to, &msg);
}

static void age_view(struct node *node)
{
	struct sampling *s = &node->sampling;
	u64 round_ms = node->config.round_us / MSEC;

	for (unsigned int i = s->n_view; i--;) {
		s->view[i].age_ms += round_ms;
		if (s->view[i].age_ms > MAX_AGE_ROUNDS * round_ms)
			s->view[i] = s->view[--s->n_view];
	}
}

const struct contact *sampling_round(struct node *node, bool eager)
{
	struct sampling *s = &node->sampling;
	const struct link *link = links_random(node, false);
	const struct contact *partner;

	age_view(node);
	if (link && s->n_view < VIEW_SIZE)
		sampling_add(node, &link->contact);
	partner = sampling_pick(node);
	if (partner && (eager || node->round % EXCHANGE_ROUNDS == 0)) {
		reach_watch(node, partner);
		send_samples(node, partner, false, SAMPLES_SENT);
	}
	if (s->n_lost && (!link || node->round % LOST_ROUNDS == 1))
		send_samples(node, &s->lost[s->next_lost++ % s->n_lost], false, 0);
	return partner;
}

bool sampling_receive(struct node *node, const struct contact *from, struct decoder *d,
		      struct sampled *sampled)
{
	struct sample *samples = sampled->samples;
	u8 answer = get_u8(d);
	unsigned int n = 0;

	enter_list(d);
	for (; d->left && n < SAMPLES_SENT; n++) {
		get_contact(d, &samples[n].contact, from);
		samples[n].age_ms = get_varint(d);
		d->bad |= samples[n].age_ms > UINT32_MAX;
	}
	if (!decoder_done(d) || answer > 1)
		return false;
	if (!answer)
		send_samples(node, from, true, SAMPLES_SENT);
	for (unsigned int i = 0; i < n; i++) {
		/* Each hop adds a round, or a contact that is passed on at once would never age. */
		samples[i].age_ms += node->config.round_us / MSEC;
		merge(node, &samples[i]);
	}
	sampling_add(node, from);
	sampled->count = n;
	sampled->was_lost = forget_lost(&node->sampling, from->id);
	return true;
}
