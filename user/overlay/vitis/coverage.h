/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The rule for choosing friends: prefer those who share topics that few links cover yet. The paper
 * ranks by similarity (Equation 1), but similar friends cover the same topics again.
 */
#ifndef OVERLAY_VITIS_COVERAGE_H
#define OVERLAY_VITIS_COVERAGE_H

#include "overlay/vitis/friend_request.h"

/* How much the requesting node wants one more friend on topic i of its request. Above 0. */
double coverage_worth(const struct friend_request *request, unsigned int i);

/*
 * What a new friend with these topics would bring, counted in topics of mean weight. The nodes that
 * a request visits call it too. For them the request's `weights` are the origin's coverage_worth(),
 * scaled to a byte, and its `covers` are 0.
 */
double coverage_utility(const struct friend_request *request, const struct topic_match *match);

/* What the node would lose with a friend that it has, in the same unit. */
double coverage_loss(const struct friend_request *request, const struct topic_match *match);

#endif
