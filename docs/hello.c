// SPDX-License-Identifier: BSD-2-Clause
/* Subscribes to a topic, publishes on it, and prints what comes. */
#include <stdio.h>
#include <vine.h>

static int greet(struct vine *vine)
{
	const struct vine_event *event;

	if (vine_connect(vine, NULL, 5000) || vine_subscribe(vine, "greetings", NULL))
		return -1;
	while (vine_next(vine, &event, 5000) == 0) {
		if (event->kind == VINE_SUBSCRIBED &&
		    vine_publish(vine, "greetings", "hello", 5, 0))
			return -1;
		if (event->kind == VINE_EVENT) {
			printf("%s says %.*s\n", event->origin, (int)event->len,
			       (const char *)event->payload);
			return 0;
		}
	}
	return -1;
}

int main(void)
{
	struct vine *vine = vine_new();
	int failed = !vine || greet(vine);

	if (failed)
		fprintf(stderr, "%s\n", vine ? vine_error(vine) : "out of memory");
	vine_close(vine);
	return failed;
}
