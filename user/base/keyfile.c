// SPDX-License-Identifier: BSD-2-Clause
#include "base/keyfile.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"

#define BASE64 sodium_base64_VARIANT_ORIGINAL
#define KEY_TEXT_BYTES sodium_base64_ENCODED_LEN(CLUSTER_KEY_BYTES, BASE64)

/* The final = may be missing, because copying a key with a double click leaves it out. */
static bool decode_key(u8 *key, const char *s)
{
	int variant = strchr(s, '=') ? BASE64 : sodium_base64_VARIANT_ORIGINAL_NO_PADDING;
	size_t len;

	return !sodium_base642bin(key, CLUSTER_KEY_BYTES, s, strlen(s), NULL, &len, NULL,
				  variant) &&
	       len == CLUSTER_KEY_BYTES;
}

static bool holds_key(const struct keyfile *keyfile, const u8 *key)
{
	for (size_t i = 0; i < keyfile->n_keys; i++) {
		if (!sodium_memcmp(keyfile->keys[i], key, CLUSTER_KEY_BYTES))
			return true;
	}
	return false;
}

/* No message quotes the line, which may be a key with one character wrong. */
static int add_key(struct keyfile *keyfile, const struct text *text, const char *value)
{
	u8 key[CLUSTER_KEY_BYTES];
	int err = 0;

	if (!value || !decode_key(key, value)) {
		log_error("%s:%u: not a key: expected the 44 characters of base64 that "
			  "'vine keygen' writes",
			  text->name, text->line);
		err = -EINVAL;
	} else if (holds_key(keyfile, key)) {
		log_warn("%s:%u: ignoring a key that is listed twice", text->name, text->line);
	} else if (keyfile->n_keys == VINE_MAX_KEYS) {
		log_error("%s:%u: more than %d keys; remove those no longer in use", text->name,
			  text->line, VINE_MAX_KEYS);
		err = -E2BIG;
	} else {
		memcpy(keyfile->keys[keyfile->n_keys++], key, sizeof(key));
	}
	sodium_memzero(key, sizeof(key));
	return err;
}

int keyfile_parse(struct keyfile *keyfile, struct text *text)
{
	int err = 0;

	keyfile->n_keys = 0;
	for (char *line; !err && (line = text_line(text));)
		err = add_key(keyfile, text, text_value(line));
	if (!err && !keyfile->n_keys) {
		log_error("%s holds no key; 'vine keygen' makes one", text->name);
		err = -ENOKEY;
	}
	if (err)
		sodium_memzero(keyfile, sizeof(*keyfile));
	return err;
}

int keyfile_read(struct keyfile *keyfile, const char *path)
{
	struct text text;
	int err = text_read(&text, "key file", path);

	if (err)
		return err;
	err = keyfile_parse(keyfile, &text);
	if (!err && S_ISREG(text.mode) && (text.mode & S_IROTH))
		log_warn("other users can read the key file %s; run 'chmod o-r' on it", path);
	text_free(&text);
	return err;
}

static int write_new_key(int fd)
{
	char line[KEY_TEXT_BYTES];
	u8 key[CLUSTER_KEY_BYTES];
	ssize_t written;

	if (sodium_init() < 0)
		return -EIO;
	randombytes_buf(key, sizeof(key));
	sodium_bin2base64(line, sizeof(line), key, sizeof(key), BASE64);
	line[sizeof(line) - 1] = '\n';
	written = write(fd, line, sizeof(line));
	sodium_memzero(key, sizeof(key));
	sodium_memzero(line, sizeof(line));
	if (written < 0)
		return -errno;
	return written == sizeof(line) ? 0 : -ENOSPC;
}

static int create_key_file(const char *path)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	int err;

	if (fd < 0)
		return -errno;
	err = write_new_key(fd);
	if (!err && fsync(fd))
		err = -errno;
	close(fd);
	if (err)
		unlink(path);
	return err;
}

int keyfile_generate(const char *path)
{
	int err = path ? create_key_file(path) : write_new_key(STDOUT_FILENO);

	if (err == -EEXIST)
		log_error("%s exists, and a key is never overwritten; choose another name", path);
	else if (err)
		log_error("cannot write a key to %s: %s", path ? path : "stdout", strerror(-err));
	return err;
}
