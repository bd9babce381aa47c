# SPDX-License-Identifier: BSD-2-Clause

all: $(BUILD)/bin/vined

$(BUILD)/bin/vined: $(BUILD)/user/daemon/main.o \
		$(call library,$(filter-out user/cli,$(filter user/%,$(MODULES))))
	$(call step,LD) $(LINK)
