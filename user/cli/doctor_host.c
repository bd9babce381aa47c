// SPDX-License-Identifier: BSD-2-Clause
#include "cli/doctor_host.h"

#include <errno.h>
#include <libgen.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/capability.h>
#include <sys/socket.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <unistd.h>

#define IPV4_MTU (VINE_MAX_DATAGRAM + 20 + 8)
#define IPV6_MTU (VINE_MAX_DATAGRAM + 40 + 8)

static const char capability_remedy[] =
	"start vined as root or by its systemd unit, or give it CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN";

static void check_kernel(struct doctor *doctor)
{
	struct utsname name;

	uname(&name);
	if (strverscmp(name.release, "6.1") >= 0)
		doctor_say(doctor, VERDICT_OK, "kernel", "Linux %s", name.release);
	else
		doctor_say(doctor, VERDICT_WARN, "kernel",
			   "Linux %s; upgrade to 6.1 to forward in the kernel", name.release);
}

static bool has_capability(cap_value_t capability)
{
	cap_flag_value_t value = CAP_CLEAR;
	cap_t caps = cap_get_proc();

	if (caps)
		cap_get_flag(caps, capability, CAP_EFFECTIVE, &value);
	cap_free(caps);
	return value == CAP_SET;
}

static void check_capabilities(struct doctor *doctor)
{
	if (has_capability(CAP_BPF) && has_capability(CAP_PERFMON) && has_capability(CAP_NET_ADMIN))
		doctor_say(doctor, VERDICT_OK, "capabilities", "this user can load the programs");
	else
		doctor_say(doctor, VERDICT_WARN, "capabilities",
			   "this user cannot load the programs; %s", capability_remedy);
}

static void check_bpffs(struct doctor *doctor)
{
	const char *wanted = doctor->config.pin_dir ?: "/sys/fs/bpf";
	char *copy = xstrdup(wanted), *path = copy;
	struct statfs fs = { 0 };

	/* The daemon creates missing directories, so look at the nearest one that exists. */
	while (statfs(path, &fs) && strlen(path) > 1)
		path = dirname(path);
	if ((u32)fs.f_type == BPF_FS_MAGIC)
		doctor_say(doctor, VERDICT_OK, "bpffs", "holds %s", wanted);
	else
		doctor_say(doctor, VERDICT_WARN, "bpffs",
			   "none holds %s, so a restart interrupts forwarding; run "
			   "'mount -t bpf bpf /sys/fs/bpf'",
			   wanted);
	free(copy);
}

static void check_mtu(struct doctor *doctor, const struct datapath_interface *interface)
{
	unsigned int least = addr_is_v4(&doctor->config.listen) ? IPV4_MTU : IPV6_MTU;

	if (interface->mtu < least)
		doctor_say(doctor, VERDICT_FAIL, "mtu",
			   "%s has %u, too little for full datagrams; run 'ip link set %s mtu %u'",
			   interface->name, interface->mtu, interface->name, least);
	else
		doctor_say(doctor, VERDICT_OK, "mtu", "%s has %u", interface->name, interface->mtu);
}

static bool wants_kernel(const struct doctor *doctor)
{
	struct datapath_config config = config_datapath(&doctor->config);

	return !datapath_why_no_kernel(&config);
}

void doctor_check_interface(void *ctx, const struct datapath_interface *interface)
{
	struct doctor *doctor = ctx;
	bool tc_will_do = doctor->config.datapath == DATAPATH_TC;
	bool fine = !*interface->reason || (tc_will_do && !strcmp(interface->datapath, "tc"));

	check_mtu(doctor, interface);
	if (wants_kernel(doctor))
		doctor_say(doctor, fine ? VERDICT_OK : VERDICT_WARN, "driver", "%s (%s): %s%s%s",
			   interface->name, interface->driver, interface->datapath,
			   *interface->reason ? "; " : "", interface->reason);
}

void doctor_check_loaded(struct doctor *doctor, bool loaded, bool pinned)
{
	if (!wants_kernel(doctor))
		return;
	check_kernel(doctor);
	if (!loaded) {
		doctor_say(doctor, VERDICT_WARN, "capabilities",
			   "the daemon forwards in user space, and logged why; if for these, %s",
			   capability_remedy);
		return;
	}
	doctor_say(doctor, VERDICT_OK, "capabilities", "the daemon has loaded its programs");
	if (pinned)
		doctor_say(doctor, VERDICT_OK, "bpffs", "holds %s", doctor->config.pin_dir);
	else
		doctor_say(
			doctor, VERDICT_WARN, "bpffs",
			"nothing is pinned in %s, so a restart interrupts forwarding; the daemon "
			"logged why",
			doctor->config.pin_dir);
}

void doctor_check_host(struct doctor *doctor)
{
	struct datapath_config config = config_datapath(&doctor->config);
	int found;

	if (wants_kernel(doctor)) {
		check_kernel(doctor);
		check_capabilities(doctor);
		check_bpffs(doctor);
	}
	fflush(stdout);
	found = datapath_foresee(&config, doctor_check_interface, doctor);
	if (found <= 0)
		doctor_say(doctor,
			   !found && addr_is_unspecified(&config.listen) ? VERDICT_WARN
									 : VERDICT_FAIL,
			   "driver", "found no interface for %s; check --listen and --interface",
			   addr_format(&config.listen).s);
}

static void check_port(struct doctor *doctor, const char *flag, const struct addr *addr, int type)
{
	struct sockaddr_storage ss;
	socklen_t len = addr_to_sockaddr(addr, &ss);
	int fd = socket(ss.ss_family, type | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return;
	setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ type == SOCK_STREAM }, sizeof(int));
	if (bind(fd, (struct sockaddr *)&ss, len))
		doctor_say(doctor, VERDICT_FAIL, "port", "%s: %s; give --%s another",
			   addr_format(addr).s, strerror(errno), flag);
	close(fd);
}

void doctor_check_ports(struct doctor *doctor)
{
	check_port(doctor, "listen", &doctor->config.listen, SOCK_DGRAM);
	if (doctor->config.metrics.port)
		check_port(doctor, "metrics", &doctor->config.metrics, SOCK_STREAM);
}
