# SPDX-License-Identifier: BSD-2-Clause
"""vine-lab: a cluster of real daemons on one machine."""
