/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What the fuzz targets share. An input is a script: steps with a separator between them, which
 * unlike a length survives insertions. A step's first byte says what to do with the rest.
 */
#ifndef TESTS_FUZZ_H
#define TESTS_FUZZ_H

#include "base/codec.h"

/* Each target defines these. It starts every script from the same state. */
void target_begin(void);
void target_step(u8 action, struct decoder *d);
void target_end(void);
void target_write_seeds(void);

/* Tells that the product took input as valid. A seed that never gets so far is an error. */
void fuzz_accepted(void);

#define fuzz_check(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
void fuzz_fail(const char *file, int line, const char *condition) __attribute__((noreturn));

/* Reads every byte, so that the sanitizer sees a bad pointer or length. */
void fuzz_touch(const void *bytes, size_t len);

/* Starts a step of the seed that is being written, and returns where its end goes. */
struct encoder *seed_bytes(const u8 *bytes, size_t len);
#define seed_step(...) seed_bytes((u8[]){ __VA_ARGS__ }, sizeof((u8[]){ __VA_ARGS__ }))
#define put_literal(e, text) put_bytes(e, text, sizeof(text) - 1)

/* Writes the steps so far to a file. */
void seed_save(const char *name);

/* world.c: the time that the product reads, and libsodium's random numbers, start over. */
extern u64 world_now_us;
void world_reset(void);

#endif
