// SPDX-License-Identifier: BSD-2-Clause
#include "server/input_buffer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "base/clock.h"

bool input_buffer_is_large(const struct input_buffer *input)
{
	return input->size > input->budget->small_size;
}

bool input_buffer_blocks_others(const struct input_buffer *input)
{
	return input_buffer_is_large(input) && !TAILQ_EMPTY(&input->budget->waiting);
}

void input_buffer_watch(struct input_buffer *input)
{
	event_add(input->readable,
		  input_buffer_is_large(input) ? input->budget->large_timeout : NULL);
}

enum input_result input_buffer_read(struct input_buffer *input)
{
	ssize_t got;

	if (!input->bytes) {
		input->size = input->budget->small_size;
		input->bytes = xmalloc(input->size);
	}
	got = recv(event_get_fd(input->readable), input->bytes + input->end,
		   input->size - input->end, 0);
	if (got <= 0)
		return got && errno == EAGAIN ? INPUT_NONE : INPUT_ENDED;
	input->end += (size_t)got;
	return input->end == input->size ? INPUT_FILLED : INPUT_SOME;
}

/* First come, first served. A large buffer holds exactly one message, so it is soon given back. */
static void grant_large(struct input_budget *budget)
{
	struct input_buffer *input;

	while ((input = TAILQ_FIRST(&budget->waiting))) {
		if (budget->large_bytes + input->wanted > budget->max_large_bytes)
			return;
		TAILQ_REMOVE(&budget->waiting, input, link);
		budget->large_bytes += input->wanted;
		input->bytes = xreallocarray(input->bytes, input->wanted, 1);
		input->size = input->wanted;
		input->wanted = 0;
		input->granted_us = clock_now_us();
		input_buffer_watch(input);
	}
}

bool input_buffer_reserve(struct input_buffer *input, size_t size)
{
	input->end -= input->start;
	if (input->start)
		memmove(input->bytes, input->bytes + input->start, input->end);
	input->start = 0;
	if (size <= input->size)
		return true;
	event_del(input->readable);
	input->wanted = size;
	TAILQ_INSERT_TAIL(&input->budget->waiting, input, link);
	grant_large(input->budget);
	return !input->wanted;
}

void input_buffer_release(struct input_buffer *input)
{
	struct input_budget *budget = input->budget;

	if (input->wanted)
		TAILQ_REMOVE(&budget->waiting, input, link);
	if (input_buffer_is_large(input)) {
		budget->large_bytes -= input->size;
		event_remove_timer(input->readable);
	}
	free(input->bytes);
	*input = (struct input_buffer){ .budget = budget, .readable = input->readable };
	grant_large(budget);
}
