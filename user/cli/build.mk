# SPDX-License-Identifier: BSD-2-Clause

all: $(BUILD)/bin/vine

$(BUILD)/bin/vine: $(BUILD)/user/cli/main.o \
		$(call library,user/cli user/session user/config user/client user/datapath user/base)
	$(call step,LD) $(LINK)
