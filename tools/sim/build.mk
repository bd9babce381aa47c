# SPDX-License-Identifier: BSD-2-Clause

MODULES := tools/sim $(MODULES)

all: $(BUILD)/bin/vine-sim

$(BUILD)/bin/vine-sim: $(BUILD)/tools/sim/main.o \
		$(call library,tools/sim user/delivery user/overlay user/base)
	$(call step,LD) $(LINK)
