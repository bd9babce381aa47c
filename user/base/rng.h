/* SPDX-License-Identifier: BSD-2-Clause */
/* Seeded randomness (SplitMix64) for choices that a simulation must repeat. Never for secrets. */
#ifndef BASE_RNG_H
#define BASE_RNG_H

#include "base/base.h"

struct rng {
	u64 state;
};

/* A bijection in which every bit of the result depends on every bit of x. */
static inline u64 mix64(u64 x)
{
	x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
	x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
	return x ^ (x >> 31);
}

static inline u64 rng_next(struct rng *rng)
{
	rng->state += 0x9e3779b97f4a7c15;
	return mix64(rng->state);
}

/* The high half of the product. 32-bit machines have no type that holds all of it. */
static inline u64 multiply_high(u64 a, u64 b)
{
	u64 low = (u64)(u32)a * (u32)b;
	u64 middle = (a >> 32) * (u32)b + (low >> 32);
	u64 other_middle = (u32)a * (b >> 32) + (u32)middle;

	return (a >> 32) * (b >> 32) + (middle >> 32) + (other_middle >> 32);
}

/* In [0, bound), or 0 for a bound of 0. */
static inline u64 rng_below(struct rng *rng, u64 bound)
{
	return multiply_high(rng_next(rng), bound);
}

/* In [0, 1). */
static inline double rng_unit(struct rng *rng)
{
	return (double)(rng_next(rng) >> 11) * 0x1p-53;
}

#endif
