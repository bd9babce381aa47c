// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/templates.h"

#include <stdlib.h>

#include "delivery/backfill.h"
#include "delivery/outbox.h"
#include "delivery/queue_groups.h"
#include "overlay/gosskip/gosskip.h"

void delivery_attach(struct delivery *d, struct gosskip *gosskip)
{
	d->gosskip = gosskip;
	d->templates.informed = gosskip_is_informed(gosskip);
}

static bool have_changed(const struct delivery *d)
{
	return d->gosskip && d->templates.version != gosskip_templates_version(d->gosskip);
}

bool delivery_has_news(const struct delivery *d)
{
	return have_changed(d) || !LIST_EMPTY(&d->newly_live);
}

static void add_known(struct templates *all, struct template *template)
{
	all->known = xreallocarray(all->known, all->n_known + 1, sizeof(struct template *));
	all->scratch = xreallocarray(all->scratch, all->n_known + 1, sizeof(struct stream *));
	all->known[all->n_known++] = template;
}

static void add_queue(struct delivery *d, struct template *template)
{
	struct templates *all = &d->templates;
	size_t at = all->n_queues++;

	all->queues = xreallocarray(all->queues, all->n_queues, sizeof(struct template *));
	all->queue_scratch =
		xreallocarray(all->queue_scratch, all->n_queues, sizeof(struct queue_group *));
	for (; at && order_queue_compare(&all->queues[at - 1]->form, &template->form) > 0; at--)
		all->queues[at] = all->queues[at - 1];
	all->queues[at] = template;
	queue_group_set_known(d, template->queue, true);
}

static void learn(struct delivery *d, const struct gosskip_template *form)
{
	struct templates *all = &d->templates;
	struct template *template = map_get(&all->by_id, form->id);
	u64 born_us = d->now_us - MIN(d->now_us, form->age_us), floor_us = 0;

	/* A node that has yet to hear of the cluster cannot tell how old a template is there. */
	if (!all->informed)
		born_us = 0;
	if (!template) {
		template = xmalloc(sizeof(*template));
		*template = (struct template){ .id = form->id,
					       .form = *form->template,
					       .bare = template_is_bare(form->template) };
		if (template_is_queue(form->template))
			template->queue = queue_group_new(form->id);
		map_put(&all->by_id, form->id, template);

		/* We may have served and forgotten this template, and must not repeat events. */
		floor_us = all->forgotten_us;
	} else if (!template->known) {
		TAILQ_REMOVE(&all->old, template, link);
		all->n_old--;
	}
	template->in_use = true;
	if (template->known)
		return;
	template->known = true;
	if (template->queue)
		add_queue(d, template);
	else
		add_known(all, template);
	backfill(d, template, born_us, MAX(floor_us, template->served_us) + 1);
}

static void retire(struct delivery *d, struct template *template)
{
	struct templates *all = &d->templates;
	struct template *oldest = TAILQ_FIRST(&all->old);

	if (all->n_old == d->limits.old_templates) {
		TAILQ_REMOVE(&all->old, oldest, link);
		all->n_old--;
		all->forgotten_us = oldest->served_us;
		if (oldest->queue)
			queue_group_clear(d, oldest->queue);
		queue_group_free(d, oldest->queue);
		free(map_del(&all->by_id, oldest->id));
	}
	if (template->queue)
		queue_group_set_known(d, template->queue, false);
	template->known = false;
	template->served_us = d->published_us;
	TAILQ_INSERT_TAIL(&all->old, template, link);
	all->n_old++;
}

/* Returns how many templates are left in the array. */
static size_t retire_unused(struct delivery *d, struct template **known, size_t n)
{
	size_t kept = 0;

	for (size_t i = 0; i < n; i++) {
		if (known[i]->in_use)
			known[kept++] = known[i];
		else
			retire(d, known[i]);
	}
	return kept;
}

/*
 * Retires the unused templates. A later backfill resumes after served_us, and works in whole
 * chunks. So this waits for the clock to pass the last event, and closes the open batches.
 */
static u64 expire(struct delivery *d)
{
	struct templates *all = &d->templates;
	struct stream *s;

	if (d->now_us <= d->published_us)
		return d->published_us + 1;
	TAILQ_FOREACH(s, &d->routed, by_use)
		outbox_close_batch(d, s);
	all->n_known = retire_unused(d, all->known, all->n_known);
	all->n_queues = retire_unused(d, all->queues, all->n_queues);
	all->expiring = false;
	return NEVER;
}

static void follow_templates(struct delivery *d)
{
	struct templates *all = &d->templates;
	u64 now_us = d->ops->overlay_us(d->ctx);
	struct gosskip_template form;
	struct template *template;

	all->version = gosskip_templates_version(d->gosskip);
	map_for_each(&all->by_id, template)
		template->in_use = false;
	for (u32 cursor = 0; gosskip_next_template(d->gosskip, &cursor, &form, now_us);)
		learn(d, &form);
	map_for_each(&all->by_id, template)
		all->expiring |= template->known && !template->in_use;
	if (!all->informed && gosskip_is_informed(d->gosskip)) {
		all->informed = true;
		d->retry_us = d->now_us;
	}
}

u64 templates_update(struct delivery *d)
{
	if (have_changed(d))
		follow_templates(d);
	return d->templates.expiring ? expire(d) : NEVER;
}

void templates_free(struct delivery *d)
{
	struct template *template;

	map_for_each(&d->templates.by_id, template)
		queue_group_free(d, template->queue);
	map_free_values(&d->templates.by_id);
	free(d->templates.known);
	free(d->templates.scratch);
	free(d->templates.queues);
	free(d->templates.queue_scratch);
}
