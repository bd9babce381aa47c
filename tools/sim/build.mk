# SPDX-License-Identifier: BSD-2-Clause

MODULES := tools/sim $(MODULES)
