// SPDX-License-Identifier: BSD-2-Clause
#include "client/handle.h"

#include <stdarg.h>
#include <stdio.h>

int handle_fail(struct vine *vine, int err, const char *fmt, ...)
{
	va_list args;

	va_start(args, fmt);
	vsnprintf(vine->error, sizeof(vine->error), fmt, args);
	va_end(args);
	return err;
}

int handle_out_of_memory(struct vine *vine)
{
	return handle_fail(vine, -ENOMEM, "out of memory");
}

void handle_defer(struct deferred *deferred, int err, const char *fmt, ...)
{
	va_list args;

	if (deferred->err)
		return;
	deferred->err = err;
	va_start(args, fmt);
	vsnprintf(deferred->message, sizeof(deferred->message), fmt, args);
	va_end(args);
}

int handle_report(struct vine *vine, struct deferred *deferred)
{
	int err = deferred->err;

	deferred->err = 0;
	return err ? handle_fail(vine, err, "%s", deferred->message) : 0;
}

u32 handle_token(struct vine *vine)
{
	vine->last_token = vine->last_token % UINT32_MAX + 1;
	return vine->last_token;
}

int handle_queue_control(struct vine *vine, const struct frame *frame)
{
	struct buffer *control = &vine->control;

	if (!buffer_reserve(control, FRAME_MAX_OVERHEAD + frame->text_len))
		return handle_out_of_memory(vine);
	control->end += frame_encode(control->bytes + control->end, frame);
	return 0;
}

int handle_finish(struct vine *vine, int result)
{
	struct handle_watch *watch = &vine->watch;
	bool watched;

	if (watch->epoll_fd < 0)
		return result;
	watched = vine->fd < 0 || watch_socket(watch, vine->fd, handle_wants_write(vine));
	watch_set_timer(watch, vine->fd < 0 && vine->established ? vine->retry_us : 0);
	watch_set_signal(watch, !watched || handle_has_next(vine) || vine->outbox.head.count);
	return result;
}
