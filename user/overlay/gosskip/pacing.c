// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/pacing.h"

#define MIN_WINDOW 32
#define FIRST_RTT_US (50 * MSEC)
#define MIN_TIMEOUT_US (20 * MSEC)
#define MAX_BACKOFF_US SEC

void pacing_init(struct pacing *pacing)
{
	*pacing = (struct pacing){ .window = MIN_WINDOW };
}

void pacing_measure(struct pacing *pacing, u64 rtt_us)
{
	u64 error_us = MAX(rtt_us, pacing->rtt_us) - MIN(rtt_us, pacing->rtt_us);

	pacing->rtt_spread_us =
		pacing->rtt_us ? (3 * pacing->rtt_spread_us + error_us) / 4 : rtt_us / 2;
	pacing->rtt_us = pacing->rtt_us ? (7 * pacing->rtt_us + rtt_us) / 8 : rtt_us;
}

u64 pacing_timeout_us(const struct pacing *pacing, unsigned int tries)
{
	u64 timeout_us =
		pacing->rtt_us ? pacing->rtt_us + 4 * pacing->rtt_spread_us : 4 * FIRST_RTT_US;

	timeout_us = MAX(timeout_us, MIN_TIMEOUT_US);
	return MAX(timeout_us, MIN(timeout_us << MIN(tries, 8), MAX_BACKOFF_US));
}

void pacing_grow(struct pacing *pacing)
{
	pacing->window = MIN(pacing->window + 1, PACING_MAX_WINDOW);
}

void pacing_shrink(struct pacing *pacing, u64 now_us)
{
	if (now_us < pacing->shrunk_us + MAX(pacing->rtt_us, MIN_TIMEOUT_US))
		return;
	pacing->window = MAX(pacing->window / 2, MIN_WINDOW);
	pacing->shrunk_us = now_us;
}
