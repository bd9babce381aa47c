/* SPDX-License-Identifier: BSD-2-Clause */
/* Who gets a link when room is short, and who loses one. The ring comes first. */
#ifndef OVERLAY_PEERS_ADMISSION_H
#define OVERLAY_PEERS_ADMISSION_H

#include "overlay/peers/links.h"

enum close_reason {
	CLOSE_UNKNOWN, /* no such link here, or not any more */
	CLOSE_FULL,
	CLOSE_LEAVING,
};

/* Takes or refuses a link that another node opens with these enum beat_flag bits. */
struct link *links_admit(struct node *node, const struct contact *from, unsigned int flags);

/* As links_want() with WANT_RING, but closes the link that is least missed if there is no room. */
struct link *links_want_ring(struct node *node, const struct contact *contact);

/* That run can be reached directly, so a tunnel to it makes way for a link. */
void links_end_tunnel(struct node *node, u64 epoch);

/* Tells the other end, and frees the link. */
void link_close(struct node *node, struct link *link, enum close_reason reason);

/* For a link that only the other end has, under that nonce. */
void links_send_close(struct node *node, const struct contact *to, u32 nonce,
		      enum close_reason reason);

#endif
