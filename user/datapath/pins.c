// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/pins.h"

#include <bpf/bpf.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

/* Another daemon may remove the shared parent directory just as we make our own in it. */
#define OPEN_TRIES 3

struct pin_path {
	char s[PATH_MAX];
};

static struct pin_path path_of(const struct pins *pins, const char *name)
{
	struct pin_path path;

	snprintf(path.s, sizeof(path.s), "%s/%.*s", pins->dir, NAME_MAX, name);
	return path;
}

static bool on_bpffs(const char *path)
{
	struct statfs fs;

	return !statfs(path, &fs) && (u32)fs.f_type == BPF_FS_MAGIC;
}

/*
 * For the part of the path that is on a bpffs: replaces dots, which a bpffs refuses in names, and
 * makes missing directories. Returns -ENODEV if the path leads to no bpffs.
 */
static int walk(char *path, bool create)
{
	bool inside = path[0] != '/' && on_bpffs(".");
	int err = 0;

	for (char *name = path, *end; *(name += strspn(name, "/")) && !err; name = end) {
		char separator;

		end = strchrnul(name, '/');
		separator = *end;
		*end = '\0';
		if (inside && strcmp(name, ".") != 0 && strcmp(name, "..") != 0) {
			for (char *dot = strchr(name, '.'); dot; dot = strchr(dot, '.'))
				*dot = '_';
			if (create && mkdir(path, 0700) && errno != EEXIST)
				err = -errno;
		} else {
			inside = on_bpffs(path);
		}
		*end = separator;
	}
	return err ?: inside ? 0 : -ENODEV;
}

static int lock(struct pins *pins)
{
	int fd = open(pins->dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd < 0)
		return -errno;
	if (flock(fd, LOCK_EX | LOCK_NB)) {
		close(fd);
		return -EBUSY;
	}
	pins->lock_fd = fd;
	return 0;
}

int pins_open(struct pins *pins, const char *dir, bool create)
{
	int err = -ENOENT;

	pins->lock_fd = -1;
	if (!dir)
		return -ENODEV;
	if (snprintf(pins->dir, sizeof(pins->dir), "%s", dir) >= (int)sizeof(pins->dir))
		return -ENAMETOOLONG;
	for (int i = 0; i < OPEN_TRIES && err == -ENOENT; i++)
		err = walk(pins->dir, create) ?: lock(pins);
	return err;
}

void pins_close(struct pins *pins)
{
	char *last = strrchr(pins->dir, '/');

	if (pins->lock_fd < 0)
		return;
	/* The default directories share a parent, which goes with the last of them. */
	if (!rmdir(pins->dir) && last) {
		*last = '\0';
		if (!strcmp(basename(pins->dir), "vine"))
			rmdir(pins->dir);
	}
	close(pins->lock_fd);
	pins->lock_fd = -1;
}

int pins_get(const struct pins *pins, const char *name)
{
	return pins->lock_fd < 0 ? -ENOENT : bpf_obj_get(path_of(pins, name).s);
}

struct pin_name pin_name_of(const char *prefix, u32 ifindex)
{
	struct pin_name name;

	snprintf(name.s, sizeof(name.s), "%s%u", prefix, ifindex);
	return name;
}

void pins_remove(const struct pins *pins, const char *name)
{
	if (pins->lock_fd >= 0)
		unlinkat(pins->lock_fd, name, 0);
}

int pins_put(const struct pins *pins, const char *name, int fd)
{
	pins_remove(pins, name);
	return pins->lock_fd < 0 ? 0 : bpf_obj_pin(fd, path_of(pins, name).s);
}

static bool starts_with(const char *s, const char *prefix)
{
	return !strncmp(s, prefix, strlen(prefix));
}

u32 attached_program_id(int bpf_link_fd)
{
	struct bpf_link_info info = { 0 };
	u32 len = sizeof(info);

	return bpf_obj_get_info_by_fd(bpf_link_fd, &info, &len) ? 0 : info.prog_id;
}

/* Unpinning a BPF link would detach its program too, but only some time later. */
static void detach_unless_spared(int fd, const u32 *spared_ids, size_t n_spared)
{
	u32 prog_id = attached_program_id(fd);
	bool spared = false;

	if (fd < 0)
		return;
	for (size_t i = 0; i < n_spared; i++)
		spared |= spared_ids[i] == prog_id;
	if (!spared)
		bpf_link_detach(fd);
	close(fd);
}

int pins_clear(const struct pins *pins, const u32 *spared_prog_ids, size_t n_spared)
{
	DIR *dir = pins->lock_fd < 0 ? NULL : opendir(pins->dir);
	const struct dirent *entry;
	int found = 0, err = 0;

	if (!dir)
		return 0;
	while ((entry = readdir(dir))) {
		if (!starts_with(entry->d_name, "vine_") || entry->d_type == DT_DIR)
			continue;
		if (starts_with(entry->d_name, PIN_XDP_LINK) ||
		    starts_with(entry->d_name, PIN_TCX_LINK))
			detach_unless_spared(pins_get(pins, entry->d_name), spared_prog_ids,
					     n_spared);
		if (unlinkat(pins->lock_fd, entry->d_name, 0))
			err = -errno;
		found++;
	}
	closedir(dir);
	return err ?: found;
}

u32 program_id(int fd)
{
	struct bpf_prog_info info = { 0 };
	u32 len = sizeof(info);

	return bpf_obj_get_info_by_fd(fd, &info, &len) ? 0 : info.id;
}

u32 pins_tc_id(const struct pins *pins)
{
	int fd = pins_get(pins, PIN_TC_PROGRAM);
	u32 id;

	if (fd < 0)
		return 0;
	id = program_id(fd);
	close(fd);
	return id;
}
