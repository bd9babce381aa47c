// SPDX-License-Identifier: BSD-2-Clause
/*
 * Both ends of the client socket: frames into the daemon's side from two clients, and frames into
 * libvine from a made-up daemon. The sockets are real, in a directory of the target's own.
 */
#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/topic.h"
#include "cli/sub_json.h"
#include "client/frame.h"
#include "delivery/delivery.h"
#include "fuzz.h"
#include "server/native/clients.h"

#define CLIENTS 2
#define LIBRARY CLIENTS /* the end at which we play the daemon */

/* Each is followed by an end. */
enum action {
	RAW,	 /* bytes */
	FRAME,	 /* a frame without its size and seal */
	HANG_UP, /* and connect again */
	NETWORK, /* 1 takes events, 2 confirms them, 4 is live, 8 loses some */
	CALL,	 /* which of libvine's functions, and its payload */
	ACTIONS
};

static char dir[] = "/tmp/vine-fuzz-XXXXXX";
static char daemon_dir[sizeof(dir) + 2];
static struct sockaddr_un daemon_addr, our_addr;
static struct event_base *base;
static struct clients *clients;
static struct vine *vine;
static int listener, ends[CLIENTS + 1];
static u8 network;

/* The interests that the mock daemon serves. */
static struct served {
	struct sink *sink;
	char pattern[VINE_MAX_TOPIC + 1];
} served[8];

static void *on_subscribe(void *ctx, struct sink *sink, const char *pattern, const char *where)
{
	(void)ctx;
	fuzz_check(!topic_check_pattern(pattern));
	if (network & 4)
		sink->ops->live(sink);
	if (network & 8)
		sink->ops->gap(sink, &(struct source){ pattern, "", 0 }, LOST_UNKNOWN);
	for (struct served *slot = served; !where && slot < served + ARRAY_SIZE(served); slot++) {
		if (!slot->sink) {
			slot->sink = sink;
			memcpy(slot->pattern, pattern, strlen(pattern) + 1);
			return slot;
		}
	}
	return NULL;
}

static void on_unsubscribe(void *ctx, void *slot)
{
	(void)ctx;
	if (slot)
		((struct served *)slot)->sink = NULL;
}

static bool may_subscribe(void *ctx)
{
	(void)ctx;
	return !(network & 16);
}

/* There is room for one member, which gets every event. */
static struct sink *member;

static void *on_join(void *ctx, struct sink *sink, const char *pattern, const char *queue)
{
	(void)ctx;
	fuzz_check(!topic_check_queue(pattern, queue));
	if (member)
		return NULL;
	member = sink;
	sink->ops->live(sink);
	return sink;
}

static void on_handed(void *ctx, void *handle)
{
	(void)ctx;
	fuzz_check(handle == member);
}

static void on_leave(void *ctx, void *handle)
{
	on_handed(ctx, handle);
	member = NULL;
}

static size_t on_publish(void *ctx, const char *topic, const struct record *records, size_t n,
			 bool unpaced, struct delivery_ticket **ticket)
{
	struct events events = { { topic, "node", 1 }, 1, records, n, NEVER / 2, NULL };

	(void)ctx, (void)ticket;
	fuzz_check(!topic_check_publish(topic));
	if (!(network & 1) && !unpaced)
		return 0;

	/* Leaving some out lets the copies of overlapping subscriptions wait for each other. */
	for (size_t i = network >> 6; i < ARRAY_SIZE(served); i++) {
		struct sink *sink = served[i].sink;

		if (!sink || !pattern_matches(served[i].pattern, topic))
			continue;
		if (network & 8)
			sink->ops->gap(sink, &events.source, n);
		if (!sink->ops->backlogged(sink))
			sink->ops->deliver(sink, &events);
	}
	events.n = 1;
	clients_deliver_filtered(clients, &events);
	if (member)
		member->ops->deliver(member, &events);
	fuzz_accepted();
	return n;
}

static bool own_address(void *ctx, struct return_address *address)
{
	(void)ctx;
	address->node = address->epoch = 1;
	return network & 4;
}

static bool on_request(void *ctx, const char *topic, const struct record *record,
		       const struct return_address *asker, struct delivery_ticket **ticket)
{
	if (network & 8)
		clients_no_responders(clients, asker);
	return on_publish(ctx, topic, record, 1, false, ticket);
}

static bool on_reply(void *ctx, const struct return_address *to, const struct record *record,
		     struct delivery_ticket **ticket)
{
	(void)ctx, (void)ticket;
	clients_reply(clients, to,
		      &(struct events){ { to->topic, "node", 1 }, 0, record, 1, 0, NULL });
	return network & 1;
}

static bool is_confirmed(void *ctx, struct delivery_ticket *ticket)
{
	(void)ctx, (void)ticket;
	return network & 2;
}

static char *on_query(void *ctx, const char *what, const char *topic)
{
	(void)ctx, (void)topic;
	return strcmp(what, "routes") ? NULL : xstrdup("[]");
}

static void remove_dirs(void)
{
	char lock[sizeof(daemon_dir) + 16];

	snprintf(lock, sizeof(lock), "%s/vined.lock", daemon_dir);
	unlink(lock);
	unlink(our_addr.sun_path);
	rmdir(daemon_dir);
	rmdir(dir);
}

static void set_up(void)
{
	fuzz_check(mkdtemp(dir));
	atexit(remove_dirs);
	snprintf(daemon_dir, sizeof(daemon_dir), "%s/d", dir);
	frame_socket_address(&daemon_addr, daemon_dir);
	frame_socket_address(&our_addr, dir);
	listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
	fuzz_check(!bind(listener, (struct sockaddr *)&our_addr, sizeof(our_addr)));
	fuzz_check(!listen(listener, 1));
	base = event_base_new();
}

static void connect_client(int end)
{
	ends[end] = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
	fuzz_check(!connect(ends[end], (struct sockaddr *)&daemon_addr, sizeof(daemon_addr)));
}

static void turn_daemon(void)
{
	event_base_loop(base, EVLOOP_NONBLOCK | EVLOOP_ONCE);
	clients_flush(clients);
}

static void turn_library(void)
{
	const struct vine_event *event;
	int fd;

	while (!vine_next(vine, &event, 0)) {
		if (event->kind == VINE_EVENT || event->kind == VINE_GAP)
			sub_json_print(event);
		if (event->kind == VINE_EVENT)
			fuzz_accepted();
	}
	fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
	if (fd >= 0) {
		close(ends[LIBRARY]);
		ends[LIBRARY] = fd;
	}
}

void target_begin(void)
{
	static const struct clients_ops ops = { .subscribe = on_subscribe,
						.unsubscribe = on_unsubscribe,
						.may_subscribe = may_subscribe,
						.join = on_join,
						.handed = on_handed,
						.leave = on_leave,
						.publish = on_publish,
						.own_address = own_address,
						.request = on_request,
						.reply = on_reply,
						.confirmed = is_confirmed,
						.free_ticket = delivery_ticket_free,
						.query = on_query };
	struct clients_config config = { .run_dir = daemon_dir, .node_name = "node" };

	if (!base)
		set_up();
	network = 1 | 2 | 4;
	fuzz_check(!clients_open(&clients, base, &config, &ops, NULL));
	for (int end = 0; end < CLIENTS; end++)
		connect_client(end);
	turn_daemon();
	vine = vine_new();
	vine_connect(vine, dir, 0);
	ends[LIBRARY] = -1;
	turn_library();
}

/* What the product has written must be well formed. */
static void hang_up(int end)
{
	static u8 buf[MIB];
	ssize_t len = recv(ends[end], buf, sizeof(buf), 0);
	struct frame frame;

	for (ssize_t at = 0; at + FRAME_HEADER <= len; at += (ssize_t)frame_size(buf + at)) {
		if (frame_size(buf + at) <= (size_t)(len - at))
			fuzz_check(frame_decode(&frame, buf + at, frame_size(buf + at)));
	}
	close(ends[end]);
	ends[end] = -1;
}

void target_end(void)
{
	turn_library();
	vine_close(vine);
	clients_close(clients);
	memset(served, 0, sizeof(served));
	for (int end = 0; end <= LIBRARY; end++)
		hang_up(end);
}

/* The two ends read into large buffers, where the sanitizer would not see a decoder overrun. */
static void send_frame(int fd, const struct decoder *d)
{
	size_t size = sizeof(u32) + d->left + 1;
	struct encoder e = ENCODER(xmalloc(size), size);
	struct frame frame;

	put_u32(&e, 0);
	put_bytes(&e, d->next, d->left);
	frame_end(&e, 0);
	frame_decode(&frame, e.buf, size);
	send(fd, e.buf, size, MSG_NOSIGNAL);
	free(e.buf);
}

static void call(u8 which, const struct decoder *d)
{
	char *text = strndup((const char *)d->next, d->left), *json = NULL;
	const char *filter = which & 0x80 ? text : NULL, *pattern = filter ? "t/#" : text;

	if (which % 5 == 0 && which & 0x40)
		vine_subscribe_queue(vine, pattern, text);
	else if (which % 5 == 0)
		vine_subscribe(vine, pattern, filter);
	else if (which % 5 == 1)
		vine_unsubscribe(vine, pattern, filter);
	else if (which % 5 == 2)
		vine_publish_attrs(vine, "t", &(struct vine_attr){ text, text }, 1, d->next,
				   d->left, VINE_NONBLOCK | (which & (VINE_MORE | VINE_CONFIRM)));
	else if (which % 5 == 3)
		vine_flush(vine, 0);
	else
		vine_query(vine, "status", NULL, &json, 0);
	free(json);
	free(text);
}

/* With the top bit of the end, what was sent waits in the socket for the next step. */
void target_step(u8 action, struct decoder *d)
{
	u8 where = get_u8(d);
	int end = (where & 0x7f) % (LIBRARY + 1);

	action %= ACTIONS;
	if (action == RAW) {
		send(ends[end], d->next, d->left, MSG_NOSIGNAL);
	} else if (action == FRAME) {
		send_frame(ends[end], d);
	} else if (action == HANG_UP) {
		hang_up(end);
		if (end != LIBRARY)
			connect_client(end);
	} else if (action == NETWORK) {
		network = get_u8(d);
		clients_progress(clients);
	} else {
		call(get_u8(d), d);
	}
	world_now_us += 100 * MSEC;
	if (!(where & 0x80))
		(end == LIBRARY ? turn_library : turn_daemon)();
}

static void seed_frame(u8 end, enum frame_type type, u32 token, const char *text)
{
	struct frame frame = { .type = type,
			       .version = FRAME_VERSION,
			       .token = token,
			       .flags = FRAME_CONFIRM,
			       .topic = "t/\u00e9",
			       .origin = "node",
			       .text = text,
			       .text_len = strlen(text) };
	struct record record = { (const u8 *)"k\0v", 4, (const u8 *)text, strlen(text),
				 type == FRAME_JOB };
	u32 count = type == FRAME_PUBLISH || type == FRAME_EVENTS
			    ? 2
			    : type >= FRAME_REQUEST && type != FRAME_TAKEN &&
				      type != FRAME_NO_RESPONDERS;
	u8 buf[FRAME_MAX_OVERHEAD];
	struct encoder e = ENCODER(buf, sizeof(buf));

	frame_begin(&e, &frame);
	for (u32 i = 0; i < count; i++)
		put_record(&e, &record);
	frame_end(&e, count);
	put_bytes(seed_step(FRAME, end), buf + sizeof(u32), e.len - sizeof(u32) - 1);
}

void target_write_seeds(void)
{
	for (u8 end = 0; end < CLIENTS; end++) {
		seed_frame(end, FRAME_HELLO, 0, "");
		seed_frame(end, FRAME_SUBSCRIBE, 1, "");
		seed_frame(end, FRAME_SUBSCRIBE, 2, "k=v");
	}
	seed_step(NETWORK, 0, 0);
	seed_frame(0, FRAME_PUBLISH, 0, "hello");
	seed_step(NETWORK, 0, 15);
	seed_frame(0, FRAME_QUERY, 2, "routes");
	seed_frame(1, FRAME_UNSUBSCRIBE, 0, "");
	seed_step(RAW, 1, 0, 2, 0, 0, FRAME_PUBLISH);
	seed_save("requests");

	seed_frame(0, FRAME_HELLO, 0, FRAME_WANTS_HEADERS);
	seed_frame(0, FRAME_SUBSCRIBE, 1, FRAME_QUEUE_MARK "q");
	seed_frame(0, FRAME_REQUEST, 0, "why");
	seed_frame(0, FRAME_TAKEN, 1, "");
	seed_frame(0, FRAME_RESPONSE, 0, "so");
	seed_frame(0, FRAME_UNSUBSCRIBE, 0, FRAME_QUEUE_MARK "q");
	seed_save("member");

	seed_frame(LIBRARY, FRAME_WELCOME, 0, "node");
	put_literal(seed_step(CALL, LIBRARY, 0x41), "t/\u00e9");
	seed_frame(LIBRARY, FRAME_JOB, 1, "\3\1\1x");
	seed_frame(LIBRARY, FRAME_REPLY, 0, "so");
	seed_frame(LIBRARY, FRAME_NO_RESPONDERS, 0, "");
	seed_save("jobs");

	seed_frame(LIBRARY, FRAME_WELCOME, 0, "node");
	put_literal(seed_step(CALL, LIBRARY, 0), "t/\u00e9");
	seed_frame(LIBRARY, FRAME_LIVE, 1, "");
	seed_frame(LIBRARY, FRAME_EVENTS, 0, "\xff");
	seed_frame(LIBRARY, FRAME_GAP, 0, "");
	seed_step(CALL, LIBRARY, 2, 'k');
	seed_frame(LIBRARY, FRAME_ACK, 0, "");
	seed_frame(LIBRARY | 0x80, FRAME_ANSWER, 2, "{}");
	seed_step(CALL, LIBRARY, 4);
	seed_frame(LIBRARY, FRAME_GOODBYE, 0, "bye");
	seed_step(HANG_UP, LIBRARY);
	seed_step(CALL, LIBRARY, 3);
	seed_frame(LIBRARY, FRAME_WELCOME, 0, "node");
	seed_frame(LIBRARY, FRAME_REFUSED, 1, "no");
	seed_save("replies");
}
