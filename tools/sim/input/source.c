// SPDX-License-Identifier: BSD-2-Clause
#include "sim/input/source.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "base/log.h"

/* This also keeps every count of lines, labels and pairs within 32 bits. */
#define SOURCE_MAX_BYTES (1024 * MIB)

#define GZIP_MAGIC "\x1f\x8b"
#define GZIP_WINDOW_BITS (16 + MAX_WBITS)

struct bytes {
	u8 *data;
	size_t len, size;
};

static const struct {
	const char *what, *magic;
	size_t offset;
} containers[] = {
	{ "a zip archive or a spreadsheet", "PK\x03\x04", 0 },
	{ "compressed with bzip2", "1AY&SY", 4 },
	{ "compressed with xz", "\3757zXZ", 0 },
	{ "compressed with zstd", "\x28\xb5\x2f\xfd", 0 },
	{ "compressed twice", GZIP_MAGIC, 0 },
};

static bool has_magic(const struct bytes *bytes, size_t offset, const char *magic)
{
	return bytes->len >= offset + strlen(magic) &&
	       !memcmp(bytes->data + offset, magic, strlen(magic));
}

static int make_room(struct bytes *bytes, const char *name)
{
	if (bytes->len < bytes->size)
		return 0;
	if (bytes->size >= SOURCE_MAX_BYTES) {
		log_error("%s holds %zu MiB or more; use a part of it", name,
			  SOURCE_MAX_BYTES / MIB);
		return -EFBIG;
	}
	bytes->size = MAX(2 * bytes->size, 4 * KIB);
	bytes->data = xreallocarray(bytes->data, bytes->size, 1);
	return 0;
}

static int unreadable(const char *name)
{
	int cause = errno;

	log_error("cannot read %s: %s", name, strerror(cause));
	return cause > 0 ? -cause : -EIO;
}

/* It does not ask for the size, so that pipes work. */
static int read_stream(struct bytes *bytes, FILE *file, const char *name)
{
	do {
		int err = make_room(bytes, name);

		if (err)
			return err;
		bytes->len += fread(bytes->data + bytes->len, 1, bytes->size - bytes->len, file);
		if (ferror(file))
			return unreadable(name);
	} while (!feof(file));
	return 0;
}

/* Unlike gzread(), this does not pass over what follows the last member. */
static int inflate_members(struct bytes *out, z_stream *z, const char *name)
{
	int status = Z_OK;

	while (status == Z_OK) {
		int err = make_room(out, name);

		if (err)
			return err;
		z->next_out = out->data + out->len;
		z->avail_out = out->size - out->len;
		status = inflate(z, Z_NO_FLUSH);
		out->len = out->size - z->avail_out;
		if (status == Z_STREAM_END && z->avail_in)
			status = inflateReset(z);
	}
	if (status == Z_STREAM_END)
		return 0;
	log_error("%s: the gzip data is %s; fetch the file again", name,
		  status == Z_BUF_ERROR ? "cut short" : "damaged");
	return -EBADMSG;
}

static int gunzip(struct bytes *bytes, const char *name)
{
	z_stream z = { .next_in = bytes->data, .avail_in = bytes->len };
	struct bytes out = { 0 };
	int err;

	if (inflateInit2(&z, GZIP_WINDOW_BITS) != Z_OK) {
		log_error("cannot unpack %s: zlib does not start", name);
		return -ENOMEM;
	}
	err = inflate_members(&out, &z, name);
	inflateEnd(&z);
	free(bytes->data);
	*bytes = out;
	return err;
}

static int refuse_container(const struct bytes *bytes, const char *name)
{
	const char *what = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(containers); i++) {
		if (has_magic(bytes, containers[i].offset, containers[i].magic))
			what = containers[i].what;
	}
	/* The padding of the first member's name tells an archive from text with a "mustard". */
	if (has_magic(bytes, 257, "ustar") && !bytes->data[99])
		what = "a tar archive";
	if (!what)
		return 0;
	log_error("%s is %s; unpack or export it as text first", name, what);
	return -EILSEQ;
}

/* A crash or a failed download leaves zeros. Wide encodings show theirs in the first bytes. */
static int refuse_zeros(const struct bytes *bytes, const char *name)
{
	const u8 *data = bytes->data, *zero = memchr(data, 0, bytes->len);
	unsigned int line = 1;

	if (!zero || zero < data + 2 || data[0] >= 0xfe)
		return 0;
	for (const u8 *c = data; c < zero; c++)
		line += *c == '\n' || (*c == '\r' && c[1] != '\n');
	log_error("%s:%u: a zero byte; the file is damaged, mixes encodings or is not text", name,
		  line);
	return -EILSEQ;
}

int source_read(struct text *text, const char *path)
{
	bool is_stdin = !strcmp(path, "-");
	const char *name = is_stdin ? "standard input" : path;
	FILE *file = is_stdin ? stdin : fopen(path, "re");
	struct bytes bytes = { 0 };
	int err;

	if (!file)
		return unreadable(name);
	err = read_stream(&bytes, file, name);
	if (!is_stdin)
		fclose(file);
	if (!err && has_magic(&bytes, 0, GZIP_MAGIC))
		err = gunzip(&bytes, name);
	if (!err)
		err = refuse_container(&bytes, name);
	if (!err)
		err = refuse_zeros(&bytes, name);
	if (!err)
		err = text_decode(text, name, bytes.data, bytes.len);
	free(bytes.data);
	return err;
}
