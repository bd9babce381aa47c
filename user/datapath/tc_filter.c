// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/tc_filter.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <net/if.h>
#include <stdio.h>

/* After filters that were given a small number on purpose, and before those that tc numbers. */
#define PRIORITY ((u32)VINE_PORT)
#define INGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS)
#define EGRESS TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS)

/* A filter's name is "vine ADDRESS", followed by this if the qdisc is there only for our sake. */
#define ADDED_QDISC " +clsact"

/* The most filters that one call removes from one interface. */
#define MAX_REMOVALS 64

struct filter_survey {
	const struct tc_filter_match *match;
	size_t n_filters; /* ours and other programs' */
	bool added_qdisc;
	size_t n_matches;
	u32 matches[MAX_REMOVALS];
};

/* Whether a socket bound to address a, which may be a wildcard, keeps another from binding b. */
static bool covers(const char *a, const char *b)
{
	const char *port_a = strrchr(a, ':'), *port_b = strrchr(b, ':');

	if (!port_a || !port_b || strcmp(port_a, port_b) != 0)
		return false;
	return !strcmp(a, b) || !strncmp(a, "[::]:", 5) ||
	       (!strncmp(a, "0.0.0.0:", 8) && b[0] != '[');
}

static bool matches(const struct tc_filter_match *match, u32 prog_id, const char *served)
{
	struct addr_text bound;

	if (prog_id == match->spared_prog_id)
		return false;
	if (!match->bound || prog_id == match->prog_id)
		return prog_id == match->prog_id;
	bound = addr_format(match->bound);
	return covers(bound.s, served) || covers(served, bound.s);
}

static void read_filter(void *ctx, const struct nlmsghdr *msg)
{
	const struct tcmsg *tcm = mnl_nlmsg_get_payload(msg);
	const struct nlattr *kind = netlink_attr(msg, sizeof(*tcm), TCA_KIND);
	const struct nlattr *options = netlink_attr(msg, sizeof(*tcm), TCA_OPTIONS);
	const struct nlattr *name;
	struct filter_survey *survey = ctx;
	struct addr_text served;

	if (tcm->tcm_handle)
		survey->n_filters++;
	if (TC_H_MAJ(tcm->tcm_info) != PRIORITY << 16 || !kind ||
	    strcmp(mnl_attr_get_str(kind), "bpf") != 0)
		return;
	name = netlink_nested(options, TCA_BPF_NAME);
	if (!name || sscanf(mnl_attr_get_str(name), "vine %63s", served.s) != 1)
		return;
	if (strstr(mnl_attr_get_str(name), ADDED_QDISC))
		survey->added_qdisc = true;
	if (survey->match && survey->n_matches < MAX_REMOVALS &&
	    matches(survey->match, netlink_number(netlink_nested(options, TCA_BPF_ID), 0),
		    served.s))
		survey->matches[survey->n_matches++] = tcm->tcm_handle;
}

static int survey_filters(struct netlink *nl, u32 ifindex, u32 parent, struct filter_survey *survey)
{
	struct tcmsg tcm = { .tcm_ifindex = (int)ifindex, .tcm_parent = parent };

	netlink_begin(nl, RTM_GETTFILTER, NLM_F_DUMP, &tcm, sizeof(tcm));
	return netlink_finish(nl, read_filter, survey);
}

static int change_qdisc(struct netlink *nl, u16 type, u16 flags, u32 ifindex)
{
	struct tcmsg tcm = {
		.tcm_ifindex = (int)ifindex,
		.tcm_handle = TC_H_MAJ(TC_H_CLSACT),
		.tcm_parent = TC_H_CLSACT,
	};

	mnl_attr_put_strz(netlink_begin(nl, type, flags, &tcm, sizeof(tcm)), TCA_KIND, "clsact");
	return netlink_finish(nl, NULL, NULL);
}

static struct nlmsghdr *begin_filter(struct netlink *nl, u16 type, u16 flags, u32 ifindex,
				     u32 handle)
{
	struct tcmsg tcm = {
		.tcm_ifindex = (int)ifindex,
		.tcm_handle = handle,
		.tcm_parent = INGRESS,
		.tcm_info = TC_H_MAKE(PRIORITY << 16, htons(ETH_P_ALL)),
	};
	struct nlmsghdr *msg = netlink_begin(nl, type, flags, &tcm, sizeof(tcm));

	mnl_attr_put_strz(msg, TCA_KIND, "bpf");
	return msg;
}

static void remove_qdisc_if_empty(struct netlink *nl, u32 ifindex)
{
	struct filter_survey survey = { 0 };

	if (!survey_filters(nl, ifindex, INGRESS, &survey) &&
	    !survey_filters(nl, ifindex, EGRESS, &survey) && !survey.n_filters)
		change_qdisc(nl, RTM_DELQDISC, 0, ifindex);
}

int tc_filter_add(struct netlink *nl, u32 ifindex, int prog_fd, const struct addr *bound)
{
	int err = change_qdisc(nl, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, ifindex);
	struct filter_survey survey = { .added_qdisc = !err };
	struct nlattr *options;
	struct nlmsghdr *msg;
	char name[96];

	if (err && err != -EEXIST)
		return err;
	survey_filters(nl, ifindex, INGRESS, &survey);
	snprintf(name, sizeof(name), "vine %s%s", addr_format(bound).s,
		 survey.added_qdisc ? ADDED_QDISC : "");

	/* With a handle of 0 the kernel picks a free one, so nothing is ever replaced. */
	msg = begin_filter(nl, RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_EXCL, ifindex, 0);
	options = mnl_attr_nest_start(msg, TCA_OPTIONS);
	mnl_attr_put_u32(msg, TCA_BPF_FD, prog_fd);
	mnl_attr_put_strz(msg, TCA_BPF_NAME, name);
	mnl_attr_put_u32(msg, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
	mnl_attr_nest_end(msg, options);
	err = netlink_finish(nl, NULL, NULL);
	if (err && survey.added_qdisc)
		remove_qdisc_if_empty(nl, ifindex);
	return err;
}

bool tc_filter_is_there(struct netlink *nl, u32 ifindex, u32 prog_id)
{
	struct filter_survey survey = { .match = &(struct tc_filter_match){ .prog_id = prog_id } };

	return survey_filters(nl, ifindex, INGRESS, &survey) || survey.n_matches;
}

static int remove_from(struct netlink *nl, u32 ifindex, const struct tc_filter_match *match)
{
	struct filter_survey survey = { .match = match };
	int err = 0;

	survey_filters(nl, ifindex, INGRESS, &survey);
	for (size_t i = 0; i < survey.n_matches && !err; i++) {
		begin_filter(nl, RTM_DELTFILTER, 0, ifindex, survey.matches[i]);
		err = netlink_finish(nl, NULL, NULL);
	}
	if (survey.n_matches && survey.added_qdisc)
		remove_qdisc_if_empty(nl, ifindex);
	return err;
}

int tc_filters_remove(struct netlink *nl, const struct tc_filter_match *match)
{
	struct if_nameindex *all = if_nameindex();
	int err = 0;

	if (!all)
		return 0;
	for (const struct if_nameindex *interface = all; interface->if_index; interface++)
		err = remove_from(nl, interface->if_index, match) ?: err;
	if_freenameindex(all);
	return err;
}
