// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/send.h"

#include "overlay/peers/node.h"

void node_send(struct node *node, const struct contact *to, const struct encoder *msg)
{
	if (reach_is_distant(node, to->epoch))
		relay_send(node, to, msg);
	else
		node_send_direct(node, to, msg);
}

void node_send_watched(struct node *node, const struct contact *to, const struct encoder *msg)
{
	reach_watch(node, to);
	node_send(node, to, msg);
}
