# SPDX-License-Identifier: BSD-2-Clause

OBJCOPY ?= objcopy
LIBVINE_SONAME := libvine.so.0
LIBVINE_SOURCES := $(call module_sources,user/client) \
	$(addprefix user/base/,decimal.c event_header.c filter.c rundir.c topic.c utf8.c)

all: $(addprefix $(BUILD)/lib/,libvine.a libvine.so $(LIBVINE_SONAME))

$(BUILD)/pic/%.o: %.c
	$(call step,CC) $(CC) $(ALL_CFLAGS) -fPIC -fno-lto -fno-semantic-interposition -MMD -MP \
		-c -o $@ $<

# One object with only the interface global, so that no other name can clash with a program's own.
$(BUILD)/pic/libvine.o: $(LIBVINE_SOURCES:%.c=$(BUILD)/pic/%.o)
	$(call step,LD) $(LD) -r -o $@ $^ && $(OBJCOPY) --wildcard --keep-global-symbol='vine_*' $@

$(BUILD)/lib/libvine.a: $(BUILD)/pic/libvine.o
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

$(BUILD)/lib/$(LIBVINE_SONAME): $(BUILD)/pic/libvine.o
	$(call step,LD) $(CC) $(SANITIZE_FLAGS) $(CFLAGS) $(LDFLAGS) -shared \
		-Wl,-soname,$(LIBVINE_SONAME) -o $@ $^

$(BUILD)/lib/libvine.so: $(BUILD)/lib/$(LIBVINE_SONAME)
	$(call step,LN) ln -sf $(LIBVINE_SONAME) $@
