// SPDX-License-Identifier: BSD-2-Clause
#include "server/native/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "client/frame.h"
#include "server/descriptors.h"

#define LOCK_NAME "vined.lock"
#define WANTED_DESCRIPTORS (2 * (rlim_t)VINE_MAX_CLIENTS)

static int failed(const char *action, const char *path)
{
	int err = errno;

	log_error("cannot %s %s: %s; check --run-dir", action, path, strerror(err));
	return -err;
}

/* New directories get mode 0755 whatever the umask, as the socket's own mode guards access. */
static int make_directories(const char *run_dir)
{
	char *path = xstrdup(run_dir);
	size_t len = strlen(path);
	int err = 0;

	for (size_t i = 1; i <= len && !err; i++) {
		if (i < len && path[i] != '/')
			continue;
		path[i] = '\0';
		if (mkdir(path, 0755) ? errno != EEXIST : chmod(path, 0755))
			err = failed("make the directory", path);
		path[i] = run_dir[i];
	}
	free(path);
	return err;
}

/* The lock file is never removed, or two starting daemons could lock different files. */
static int lock(struct listener *listener, const char *run_dir)
{
	char path[sizeof(listener->addr.sun_path)];

	snprintf(path, sizeof(path), "%s/" LOCK_NAME, run_dir);
	listener->lock_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
	if (listener->lock_fd < 0)
		return failed("open", path);
	if (!flock(listener->lock_fd, LOCK_EX | LOCK_NB))
		return 0;
	if (errno != EWOULDBLOCK)
		return failed("lock", path);
	log_error("another vined is running in %s; stop it, or choose another --run-dir", run_dir);
	return -EADDRINUSE;
}

static int bind_socket(struct listener *listener)
{
	const char *path = listener->addr.sun_path;
	struct stat st;
	int fd, err;

	if (!lstat(path, &st) && S_ISSOCK(st.st_mode) && unlink(path))
		return failed("remove the stale socket", path);
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return failed("make the socket", path);
	if (bind(fd, (struct sockaddr *)&listener->addr, sizeof(listener->addr))) {
		err = failed("bind", path);
		close(fd);
		return err;
	}
	listener->fd = fd;
	return 0;
}

/* Nobody can connect before listen(), so the mode is right from the first connection. */
static int admit(struct listener *listener, const char *group_name)
{
	const char *path = listener->addr.sun_path;

	if (group_name) {
		const struct group *group = getgrnam(group_name);

		if (!group) {
			log_error("there is no group \"%s\" to give the socket to", group_name);
			return -ENOENT;
		}
		if (lchown(path, (uid_t)-1, group->gr_gid)) {
			log_error(
				"cannot give %s to the group \"%s\": %s; run as one of its members",
				path, group_name, strerror(errno));
			return -EPERM;
		}
	}
	if (chmod(path, group_name ? 0660 : 0600))
		return failed("set the mode of", path);
	return listen(listener->fd, VINE_MAX_CLIENTS) ? failed("listen on", path) : 0;
}

int listener_open(struct listener *listener, const struct clients_config *config)
{
	int err;

	*listener = (struct listener){ .lock_fd = -1, .fd = -1 };
	err = frame_socket_address(&listener->addr, config->run_dir);
	if (err) {
		log_error("%s is too long a path to hold a socket; choose a shorter --run-dir",
			  config->run_dir);
		return err;
	}
	descriptors_raise_limit(WANTED_DESCRIPTORS);
	err = make_directories(config->run_dir);
	if (!err)
		err = lock(listener, config->run_dir);
	if (!err)
		err = bind_socket(listener);
	if (!err)
		err = admit(listener, config->group);
	if (err)
		listener_close(listener);
	return err;
}

void listener_close(struct listener *listener)
{
	if (listener->fd >= 0) {
		unlink(listener->addr.sun_path);
		close(listener->fd);
	}
	if (listener->lock_fd >= 0)
		close(listener->lock_fd);
}
