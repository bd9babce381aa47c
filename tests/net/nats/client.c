// SPDX-License-Identifier: BSD-2-Clause
/*
 * Usage: client URL URL
 *
 * An application of libnats that knows nothing of Grapevine. After printing "restart" it waits for
 * the second server to go and come back.
 */
#include <nats/nats.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PATIENCE_MS 20000
#define JOBS 1000

#define expect(condition) ((condition) ? (void)0 : fail(__LINE__, #condition))
#define check(call) expect((call) == NATS_OK)

static natsConnection *near, *far;
static sem_t reconnected, job_done;
static _Atomic int times_done[JOBS], shares[2];

static void __attribute__((noreturn)) fail(int line, const char *condition)
{
	fprintf(stderr, "client.c:%d: not true: %s\n", line, condition);
	nats_PrintLastErrorStack(stderr);
	_Exit(EXIT_FAILURE);
}

static natsSubscription *listen_to(const char *subject)
{
	natsSubscription *sub;

	check(natsConnection_SubscribeSync(&sub, far, subject));
	check(natsConnection_Flush(far));
	return sub;
}

static void expect_next(natsSubscription *sub, const char *subject, const void *data, int len)
{
	natsMsg *msg;

	check(natsSubscription_NextMsg(&msg, sub, PATIENCE_MS));
	expect(!strcmp(natsMsg_GetSubject(msg), subject));
	expect(natsMsg_GetDataLength(msg) == len && !memcmp(natsMsg_GetData(msg), data, len));
	natsMsg_Destroy(msg);
}

static void publishing(void)
{
	natsSubscription *sub = listen_to("c.plain");

	for (int i = 0; i < 5000; i++)
		check(natsConnection_Publish(near, "c.plain", &i, sizeof(i)));
	for (int i = 0; i < 5000; i++)
		expect_next(sub, "c.plain", &i, sizeof(i));
}

static void wildcards(void)
{
	natsSubscription *one = listen_to("c.*.x"), *rest = listen_to("c.w.>");

	check(natsConnection_PublishString(near, "c.w", "0"));
	check(natsConnection_PublishString(near, "c.w.y.z", "1"));
	check(natsConnection_PublishString(near, "c.#.x", "2"));
	expect_next(rest, "c.w.y.z", "1", 1);
	expect_next(one, "c.#.x", "2", 1);
}

static void headers(void)
{
	natsSubscription *sub = listen_to("c.headers");
	const char **values;
	natsMsg *msg;
	int n;

	check(natsMsg_Create(&msg, "c.headers", NULL, "x", 1));
	check(natsMsgHeader_Add(msg, "Key", "one"));
	check(natsMsgHeader_Add(msg, "Key", "two"));
	check(natsConnection_PublishMsg(near, msg));
	natsMsg_Destroy(msg);
	check(natsSubscription_NextMsg(&msg, sub, PATIENCE_MS));
	check(natsMsgHeader_Values(msg, "Key", &values, &n));
	expect(n == 2 && !strcmp(values[0], "one") && !strcmp(values[1], "two"));
	free((void *)values);
	natsMsg_Destroy(msg);
}

static void serve(natsConnection *connection, natsSubscription *sub, natsMsg *msg, void *ctx)
{
	(void)sub, (void)ctx;
	check(natsConnection_PublishString(connection, natsMsg_GetReply(msg),
					   natsMsg_GetData(msg)));
	natsMsg_Destroy(msg);
}

static void ask(const char *text)
{
	natsMsg *reply;

	check(natsConnection_RequestString(&reply, near, "c.service", text, PATIENCE_MS));
	expect(!strcmp(natsMsg_GetData(reply), text));
	natsMsg_Destroy(reply);
}

static void requests(void)
{
	natsSubscription *sub;
	natsMsg *reply;

	check(natsConnection_Subscribe(&sub, far, "c.service", serve, NULL));
	check(natsConnection_Flush(far));
	for (int i = 0; i < 20; i++)
		ask(i % 2 ? "odd" : "even");
	expect(natsConnection_RequestString(&reply, near, "c.nobody", "", PATIENCE_MS) ==
	       NATS_NO_RESPONDERS);
}

static void work(natsConnection *connection, natsSubscription *sub, natsMsg *msg, void *share)
{
	int job;

	(void)connection, (void)sub;
	memcpy(&job, natsMsg_GetData(msg), sizeof(job));
	expect(!times_done[job]++);
	++*(_Atomic int *)share;
	natsMsg_Destroy(msg);
	sem_post(&job_done);
}

/* One worker drains halfway, and every job is still done once. */
static void queues_and_draining(void)
{
	natsSubscription *subs[2];

	for (int i = 0; i < 2; i++)
		check(natsConnection_QueueSubscribe(&subs[i], far, "c.jobs", "workers", work,
						    (void *)&shares[i]));
	check(natsConnection_Flush(far));
	for (int i = 0; i < JOBS; i++)
		check(natsConnection_Publish(near, "c.jobs", &i, sizeof(i)));
	for (int i = 0; i < JOBS; i++) {
		sem_wait(&job_done);
		if (i == JOBS / 2)
			check(natsSubscription_Drain(subs[0]));
	}
	check(natsSubscription_WaitForDrainCompletion(subs[0], PATIENCE_MS));
	expect(shares[0] && shares[1]);
}

static void on_reconnected(natsConnection *connection, void *ctx)
{
	(void)connection, (void)ctx;
	sem_post(&reconnected);
}

static void restart(void)
{
	puts("restart");
	fflush(stdout);
	sem_wait(&reconnected);
	check(natsConnection_FlushTimeout(far, PATIENCE_MS));
	ask("back");
}

int main(int argc, char **argv)
{
	natsOptions *options;

	expect(argc == 3);
	sem_init(&reconnected, 0, 0);
	sem_init(&job_done, 0, 0);
	check(natsConnection_ConnectTo(&near, argv[1]));
	check(natsOptions_Create(&options));
	check(natsOptions_SetURL(options, argv[2]));
	check(natsOptions_SetReconnectWait(options, 100));
	check(natsOptions_SetMaxReconnect(options, 300));
	check(natsOptions_SetReconnectedCB(options, on_reconnected, NULL));
	check(natsConnection_Connect(&far, options));
	publishing();
	wildcards();
	headers();
	requests();
	queues_and_draining();
	restart();
	puts("passed");
	return EXIT_SUCCESS;
}
