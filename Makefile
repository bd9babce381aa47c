# SPDX-License-Identifier: BSD-2-Clause
#
#   make         build the programs into build/bin, installing nothing
#   make demo    watch a cluster carry a file
#   make test    run the main tests; .ci/run runs all
#   make lint    check format and run the analysers; make format applies the format

BUILD ?= build
CFLAGS ?= -O2 -g
CLANG ?= clang

# SANITIZE=address,undefined builds with those sanitizers. Give it a BUILD of its own.
ifdef SANITIZE
SANITIZE_FLAGS := -fsanitize=$(SANITIZE) -fno-sanitize-recover=all -fno-omit-frame-pointer
endif

INCLUDES := -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -Ishared -Iuser -Itools -I$(BUILD)
WARNINGS := -Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla
ALL_CFLAGS = -std=gnu11 $(INCLUDES) $(WARNINGS) $(SANITIZE_FLAGS) $(CPPFLAGS) $(CFLAGS)
LINK = $(CC) $(SANITIZE_FLAGS) $(CFLAGS) $(LDFLAGS) -Wl,--as-needed -o $@ $(filter %.o %.a,$^) \
	$(LDLIBS)
LDLIBS += -lbpf -lmnl -levent_core -linih -ljansson -lsodium -lgcrypt -lcap -lz -lm -pthread

# One short line for each step, or the whole command with V=1.
ifdef V
step = @mkdir -p $(@D); set -x;
else
step = @mkdir -p $(@D); printf '  %-6s %s\n' '$(1)' '$@';
endif

objects = $(patsubst %.c,$(BUILD)/%.o,$(1))

# A directory is a library of all its sources but main.c. Users come before what they use.
MODULES := $(addprefix user/,cli daemon server session config client datapath delivery overlay base)
library = $(foreach dir,$(1),$(BUILD)/$(dir).a)
module_sources = $(filter-out %/main.c,$(wildcard $(1)/*.c $(1)/*/*.c))

.PHONY: all clean
.DELETE_ON_ERROR:
.SECONDARY:
.SECONDEXPANSION:

all:

$(BUILD)/%.o: %.c
	$(call step,CC) $(CC) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

$(BUILD)/%.a: $$(call objects,$$(call module_sources,$$*))
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

clean:
	rm -rf $(BUILD)

include $(wildcard bpf/build.mk user/*/build.mk tools/build.mk tools/*/build.mk tests/build.mk)
-include $(shell find $(BUILD) -path $(BUILD)/deb -prune -o -type f -name '*.d' -print 2>/dev/null)
