// SPDX-License-Identifier: BSD-2-Clause
/* Stands in for the system, so that a run repeats exactly and no datagram leaves the process. */
#include <grp.h>
#include <sodium.h>
#include <sys/socket.h>
#include <time.h>

#include "base/rng.h"
#include "fuzz.h"

int __wrap_clock_gettime(clockid_t clock, struct timespec *now);
ssize_t __wrap_sendmsg(int fd, const struct msghdr *msg, int flags);
ssize_t __real_sendmsg(int fd, const struct msghdr *msg, int flags);
int __wrap_sendmmsg(int fd, struct mmsghdr *msgs, unsigned int n, int flags);
struct group *__wrap_getgrnam(const char *name);

u64 world_now_us;
static struct rng rng;

static u32 random_word(void)
{
	return (u32)rng_next(&rng);
}

static void random_bytes(void *buf, size_t len)
{
	for (size_t i = 0; i < len; i++)
		((u8 *)buf)[i] = (u8)random_word();
}

void world_reset(void)
{
	static randombytes_implementation seeded = { .random = random_word, .buf = random_bytes };

	randombytes_set_implementation(&seeded);
	fuzz_check(sodium_init() >= 0);
	rng = (struct rng){ 1 };
	world_now_us = SEC;
}

int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
	(void)clock;
	*now = (struct timespec){ (time_t)(world_now_us / SEC), (long)(world_now_us % SEC * 1000) };
	return 0;
}

/* What has no address is on the target's own client socket. */
ssize_t __wrap_sendmsg(int fd, const struct msghdr *msg, int flags)
{
	size_t len = 0;

	if (!msg->msg_name)
		return __real_sendmsg(fd, msg, flags);
	for (const struct iovec *iov = msg->msg_iov; iov < msg->msg_iov + msg->msg_iovlen; iov++) {
		fuzz_check(iov->iov_len <= VINE_MAX_DATAGRAM);
		fuzz_touch(iov->iov_base, iov->iov_len);
		len += iov->iov_len;
	}
	return (ssize_t)len;
}

int __wrap_sendmmsg(int fd, struct mmsghdr *msgs, unsigned int n, int flags)
{
	for (unsigned int i = 0; i < n; i++)
		msgs[i].msg_len = __wrap_sendmsg(fd, &msgs[i].msg_hdr, flags);
	return (int)n;
}

struct group *__wrap_getgrnam(const char *name)
{
	static struct group vine;

	return strcmp(name, "vine") ? NULL : &vine;
}
