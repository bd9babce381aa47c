// SPDX-License-Identifier: BSD-2-Clause
/* The client of Cyclone DDS: a reliable writer or reader that keeps all, and batches its writes. */
#include <dds/dds.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench/events/tally.h"

#define TAKE_AT_ONCE 16
#define MAX_FDS 1024
#define RECEIVE_BUFFER_BYTES (16 * MIB)

/* What idlc -t makes of "@final struct event { octet payload[SIZE]; };", for a size given later. */
struct event_type {
	u32 ops[4];
	dds_topic_descriptor_t descriptor;
};

struct cyclone {
	struct bench_client client;
	const struct scenario *scenario;
	dds_entity_t participant, writer;
	void *samples[TAKE_AT_ONCE];
};

static dds_entity_t check(dds_return_t result, const char *what)
{
	if (result < 0)
		die("Cyclone DDS cannot %s: %s", what, dds_strretcode(result));
	return result;
}

/* Runs in the thread that received the event, which saves a wakeup. */
static void on_data(dds_entity_t reader, void *arg)
{
	struct cyclone *c = arg;
	dds_sample_info_t infos[TAKE_AT_ONCE];
	int n;

	do {
		n = check(dds_take(reader, c->samples, infos, TAKE_AT_ONCE, TAKE_AT_ONCE), "take");
		for (int i = 0; i < n; i++)
			if (infos[i].valid_data)
				tally_event(&c->client, c->samples[i]);
	} while (n == TAKE_AT_ONCE);
	tally_report(&c->client);
}

/* As raising net.core.rmem_max would, which a namespace cannot do for itself. */
static void enlarge_receive_buffers(void)
{
	for (int fd = 0, type; fd < MAX_FDS; fd++)
		if (!getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){ sizeof(type) }) &&
		    type == SOCK_DGRAM)
			setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &(int){ RECEIVE_BUFFER_BYTES },
				   sizeof(int));
}

/*
 * A domain owns the sockets and threads, and within one domain events bypass the network. So each
 * client has its own, made in its namespace, and all are domain 0 on the wire. Given a
 * configuration, Cyclone DDS ignores CYCLONEDDS_URI.
 */
static dds_entity_t join(const struct scenario *scenario, int index)
{
	dds_entity_t participant;
	char *config;

	if (!scenario->config || !strcmp(scenario->places[index], "-"))
		die("DDS needs --config FILE, and a namespace for each client to confine discovery");
	host_enter(scenario->places[index]);
	if (asprintf(&config, "%s,<Discovery><ExternalDomainId>0</ExternalDomainId></Discovery>",
		     scenario->config) < 0)
		die("out of memory");
	check(dds_create_domain(index, config), "start");
	free(config);
	participant = check(dds_create_participant(index, NULL, NULL), "join");
	enlarge_receive_buffers();
	return participant;
}

static dds_entity_t make_topic(struct cyclone *c, const dds_qos_t *qos)
{
	struct event_type *type = xmalloc(sizeof(*type));
	u32 size = (u32)c->scenario->size;
	char name[32];

	memcpy(type,
	       &(struct event_type){
		       { DDS_OP_ADR | DDS_OP_TYPE_ARR | DDS_OP_SUBTYPE_1BY, 0, size, DDS_OP_RTS },
		       { .m_size = size,
			 .m_align = 1,
			 .m_flagset = DDS_TOPIC_FIXED_SIZE,
			 .m_typename = "event",
			 .m_nops = 2,
			 .m_ops = type->ops,
			 .m_meta = "" } },
	       sizeof(*type));
	snprintf(name, sizeof(name), "t%s", c->scenario->topic);
	return check(dds_create_topic(c->participant, &type->descriptor, name, qos, NULL),
		     "make a topic");
}

static void subscribe(struct cyclone *c, dds_entity_t topic, const dds_qos_t *qos)
{
	dds_listener_t *listener = dds_create_listener(c);

	for (int i = 0; i < TAKE_AT_ONCE; i++)
		c->samples[i] = xmalloc(c->scenario->size);
	dds_lset_data_available(listener, on_data);
	check(dds_create_reader(c->participant, topic, qos, listener), "make a reader");
	dds_delete_listener(listener);
}

static struct bench_client *open_client(const struct scenario *scenario, int index)
{
	struct cyclone *c = xcalloc(1, sizeof(*c));
	dds_qos_t *qos = dds_create_qos();
	dds_entity_t topic;

	c->client = (struct bench_client){ .index = index, .fd = -1 };
	c->scenario = scenario;
	c->participant = join(scenario, index);
	dds_qset_reliability(qos, DDS_RELIABILITY_RELIABLE, DDS_MSECS(PATIENCE_MS));
	dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 0);
	topic = make_topic(c, qos);
	if (index == PUBLISHER) {
		dds_write_set_batch(true);
		c->writer =
			check(dds_create_writer(c->participant, topic, qos, NULL), "make a writer");
	} else {
		subscribe(c, topic, qos);
	}
	dds_delete_qos(qos);
	return &c->client;
}

static void meet(struct bench_client *publisher)
{
	struct cyclone *c = container_of(publisher, struct cyclone, client);
	dds_publication_matched_status_t matched = { 0 };

	for (int ms = 0; (int)matched.current_count < c->scenario->n_clients - 1; ms++) {
		if (ms == PATIENCE_MS)
			die("Cyclone DDS found only %u subscribers", matched.current_count);
		usleep(MSEC);
		check(dds_get_publication_matched_status(c->writer, &matched), "count readers");
	}
}

/* It blocks while the writer's history is full. Readers have their own threads, and go on. */
static bool publish(struct bench_client *client, const u8 *payload)
{
	check(dds_write(container_of(client, struct cyclone, client)->writer, payload), "write");
	return true;
}

static void flush(struct bench_client *client)
{
	dds_write_flush(container_of(client, struct cyclone, client)->writer);
}

const struct client_ops cyclone_ops = {
	.open = open_client,
	.meet = meet,
	.publish = publish,
	.poll = flush,
};
