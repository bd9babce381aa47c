// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/privileges.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/log.h"
#include "datapath/datapath.h"

#define MAX_KEPT 8

/*
 * Makes the wanted capabilities, as far as we hold them, the only effective ones. If `final`, they
 * also become the only permitted ones, which cannot be undone.
 */
static int restrict_to(const int *wanted, size_t n, bool final)
{
	cap_t held = cap_get_proc(), caps = held ? cap_dup(held) : NULL;
	int err = 0;

	if (!caps) {
		cap_free(held);
		return -ENOMEM;
	}
	if (final)
		cap_clear(caps);
	cap_clear_flag(caps, CAP_EFFECTIVE);
	for (size_t i = 0; i < n; i++) {
		cap_flag_value_t permitted = CAP_CLEAR;

		cap_get_flag(held, wanted[i], CAP_PERMITTED, &permitted);
		cap_set_flag(caps, CAP_PERMITTED, 1, &wanted[i], permitted);
		cap_set_flag(caps, CAP_EFFECTIVE, 1, &wanted[i], permitted);
	}
	if (cap_set_proc(caps))
		err = -errno;
	cap_free(caps);
	cap_free(held);
	return err;
}

int privileges_drop(const struct datapath *dp, const char *key_file)
{
	int kept[MAX_KEPT];
	size_t n = datapath_capabilities(dp, kept, MAX_KEPT - 1);
	int err = restrict_to(kept, n, false);

	/* Root without capabilities cannot read another user's file. */
	if (!err && key_file && faccessat(AT_FDCWD, key_file, R_OK, AT_EACCESS))
		kept[n++] = CAP_DAC_READ_SEARCH;
	if (!err)
		err = restrict_to(kept, n, true);
	if (!err && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
		err = -errno;
	if (err)
		log_error("cannot drop capabilities: %s", strerror(-err));
	return err;
}
