# SPDX-License-Identifier: BSD-2-Clause

all: $(BUILD)/bin/vine-mqtt

$(BUILD)/bin/vine-mqtt: $(BUILD)/tools/mqtt/main.o $(call library,tools/mqtt user/client user/base)
	$(call step,LD) $(LINK) -lmosquitto
