/* SPDX-License-Identifier: BSD-2-Clause */
/* Raises the limit on open files, as the usual 1,024 is too few for that many clients. */
#ifndef SERVER_DESCRIPTORS_H
#define SERVER_DESCRIPTORS_H

#include <sys/resource.h>

/* Raises the soft limit to the wanted number, as far as the hard limit allows. */
void descriptors_raise_limit(rlim_t wanted);

#endif
