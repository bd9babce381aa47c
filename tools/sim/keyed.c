// SPDX-License-Identifier: BSD-2-Clause
#include "sim/keyed.h"

static void send_keyed(void *ctx, const struct contact *first, const struct order_key *key,
		       const u8 *msg, size_t len)
{
	u8 bytes[1 + sizeof(*key) + KEYED_MAX_BYTES];
	struct encoder e = ENCODER(bytes, sizeof(bytes));

	put_u8(&e, SIM_KEYED);
	put_bytes(&e, key, sizeof(*key));
	put_bytes(&e, msg, len);
	sim_send(ctx, first, e.buf, e.len);
}

/* Simulated publishers poll. */
static void ignore_progress(void *ctx __attribute__((unused)))
{
}

bool keyed_receive(struct sim_node *to, const u8 *msg, size_t len)
{
	struct decoder d = DECODER(msg + 1, len - 1);
	struct order_key key;

	get_copy(&d, &key, sizeof(key));
	return gosskip_receive_keyed(to->gosskip, &key, d.next, d.left, to->network->now_us);
}

void keyed_attach(struct sim_node *node, struct gosskip_ops ops)
{
	ops.send_keyed = send_keyed;
	ops.progress = ignore_progress;
	node->network->on_foreign = keyed_receive;
	node->gosskip = overlay_attach_gosskip(node->overlay, &ops, node);
}
