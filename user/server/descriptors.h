/* SPDX-License-Identifier: BSD-2-Clause */
/* The limit on open files, whose usual soft value of 1,024 is too few for as many clients. */
#ifndef SERVER_DESCRIPTORS_H
#define SERVER_DESCRIPTORS_H

#include <sys/resource.h>

/* Raises the soft limit to that, as far as the hard one allows. */
void descriptors_raise_limit(rlim_t wanted);

#endif
