/* SPDX-License-Identifier: GPL-2.0 OR BSD-2-Clause */
/* Every limit that more than one part of Grapevine must agree on. */
#ifndef SHARED_VINE_LIMITS_H
#define SHARED_VINE_LIMITS_H

#define VINE_VERSION "0.2.0"
#define VINE_PORT 8463

/* What users see. */
#define VINE_MAX_NAME 64 /* as HOST_NAME_MAX */
#define VINE_MAX_SITE 32
#define VINE_MAX_TOPIC 255
#define VINE_MAX_ATTRS 16
#define VINE_MAX_ATTR_BYTES 512 /* names and values together */
#define VINE_MAX_PAYLOAD (16 << 20)
#define VINE_MAX_SUBSCRIPTIONS 10000
#define VINE_MAX_QUEUE_NAME 255
#define VINE_MAX_QUEUES 1024 /* queue groups in a cluster */
#define VINE_MAX_CLIENTS 1024
#define VINE_MAX_KEYS 8

/* The datapath's tables. */
#define VINE_MAX_ROUTES 125000
#define VINE_MAX_NEXT_HOPS 256
#define VINE_MAX_PEERS 512
#define VINE_MAX_LINKS 1024 /* a peer has two while its keys are renewed */
#define VINE_MAX_STREAMS 262144
#define VINE_MAX_KEYED 4096

/* An order key: the prefix of a GosSkip key by which keyed data is forwarded. */
#define VINE_ORDER_KEY_BYTES 64

/* Relays that one datagram may cross. */
#define VINE_MAX_HOPS 64

/* The UDP payload that crosses a path with IPv6's minimum MTU whole. */
#define VINE_MAX_DATAGRAM (1280 - 40 - 8)

/* The largest that a busy stream sends, where all its paths have been shown to carry that. */
#define VINE_MAX_JUMBO (9000 - 40 - 8)

#endif
