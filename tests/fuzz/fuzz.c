// SPDX-License-Identifier: BSD-2-Clause
/* libFuzzer's entry points. With FUZZ_SEEDS=DIR, a target writes its seeds there and exits. */
#include "fuzz.h"

#include <err.h>
#include <sanitizer/common_interface_defs.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/rng.h"

#define SEPARATOR "\n--\n"
#define SEPARATOR_BYTES (sizeof(SEPARATOR) - 1)
#define MAX_STEPS 64

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const u8 *data, size_t size);
size_t LLVMFuzzerCustomMutator(u8 *data, size_t size, size_t max_size, unsigned int random);
size_t LLVMFuzzerMutate(u8 *data, size_t size, size_t max_size);

static bool accepted;
static u8 seed_buf[8 * KIB];
static struct encoder seed = { .buf = seed_buf, .size = sizeof(seed_buf) };

void fuzz_accepted(void)
{
	accepted = true;
}

/* Standard error is closed while fuzzing, but the sanitizer's channel is not. */
void fuzz_fail(const char *file, int line, const char *condition)
{
	char text[256];

	snprintf(text, sizeof(text), "%s:%d: expected %s", file, line, condition);
	__sanitizer_report_error_summary(text);
	abort();
}

void fuzz_touch(const void *bytes, size_t len)
{
	if (len)
		free(xmemdup(bytes, len));
}

/* In memory of its own, so that reading past its end is caught. */
static void take_step(const u8 *bytes, size_t len)
{
	u8 *copy = xmemdup(bytes, len);

	target_step(copy[0], &DECODER(copy + 1, len - 1));
	free(copy);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	const u8 *end = data + size;

	world_reset();
	target_begin();
	accepted = false;
	for (int i = 0; i < MAX_STEPS && data < end; i++) {
		const u8 *cut = memmem(data, end - data, SEPARATOR, SEPARATOR_BYTES);

		if (cut != data)
			take_step(data, (cut ? cut : end) - data);
		data = cut ? cut + SEPARATOR_BYTES : end;
	}
	target_end();
	return 0;
}

/* Changing bytes rarely turns a small varint into one at a limit, so some mutations do just that.
 */
size_t LLVMFuzzerCustomMutator(u8 *data, size_t size, size_t max_size, unsigned int random)
{
	static const u8 limit_bits[] = { 7, 12, 15, 16, 24, 31, 32, 47, 56, 63 };
	struct rng rng = { random };
	u8 varint[VARINT_MAX_BYTES];
	struct encoder e = ENCODER(varint, sizeof(varint));
	u64 limit = (u64)1 << limit_bits[rng_below(&rng, ARRAY_SIZE(limit_bits))];
	size_t at = rng_below(&rng, size);

	put_varint(&e, limit - rng_below(&rng, 4));
	if (!size || size + e.len > max_size || rng_below(&rng, 5))
		return LLVMFuzzerMutate(data, size, max_size);
	memmove(data + at + e.len, data + at + 1, size - at - 1);
	memcpy(data + at, varint, e.len);
	return size + e.len - 1;
}

struct encoder *seed_bytes(const u8 *bytes, size_t len)
{
	if (seed.len)
		put_literal(&seed, SEPARATOR);
	put_bytes(&seed, bytes, len);
	return &seed;
}

void seed_save(const char *name)
{
	FILE *file = fopen(name, "w");

	if (!file || fwrite(seed.buf, seed.len, 1, file) != 1 || fclose(file))
		err(1, "cannot write the seed %s", name);
	LLVMFuzzerTestOneInput(seed.buf, seed.len);
	if (seed.overflow || !accepted)
		errx(1, "the seed %s is not valid input; has the format changed?", name);
	seed.len = 0;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	const char *dir = getenv("FUZZ_SEEDS");

	(void)argc, (void)argv;
	if (!dir)
		return 0;
	if (chdir(dir))
		err(1, "cannot write seeds to %s", dir);
	target_write_seeds();
	exit(0);
}
