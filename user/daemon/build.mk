# SPDX-License-Identifier: BSD-2-Clause

all: $(BUILD)/bin/vined

$(BUILD)/bin/vined: $(BUILD)/user/daemon/main.o \
		$(call library,user/daemon user/server user/client user/datapath user/delivery user/overlay \
			user/base)
	$(call step,LD) $(LINK)
