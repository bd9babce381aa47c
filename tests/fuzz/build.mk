# SPDX-License-Identifier: BSD-2-Clause

FUZZ_SECONDS ?= 600
FUZZ_NAMES := $(patsubst tests/fuzz/fuzz_%.c,%,$(wildcard tests/fuzz/fuzz_*.c))
FUZZ_RUN := tests/fuzz/run.sh $(BUILD)/fuzz

# The targets reach no network, clock or user database.
FUZZ_WRAPPED := sendmsg sendmmsg clock_gettime getgrnam

$(FUZZ_NAMES:%=$(BUILD)/fuzz_%): $(BUILD)/%: $(BUILD)/tests/fuzz/%.o \
		$(call objects,tests/fuzz/fuzz.c tests/fuzz/world.c) $$(call library,$$(MODULES))
	$(call step,LD) $(LINK) -fsanitize=fuzzer $(FUZZ_WRAPPED:%=-Wl,--wrap=%)

.PHONY: fuzzers fuzz $(FUZZ_NAMES:%=fuzz-%) test-fuzz

fuzzers:
	@tools/packages.sh build fuzz
	+@$(SUBMAKE) BUILD=$(BUILD)/fuzz CC=$(CLANG) SANITIZE=fuzzer-no-link,address,undefined \
		CFLAGS='-O1 -g' $(FUZZ_NAMES:%=$(BUILD)/fuzz/fuzz_%)

fuzz: $(FUZZ_NAMES:%=fuzz-%)

$(FUZZ_NAMES:%=fuzz-%): fuzz-%: fuzzers
	@$(FUZZ_RUN) fuzz $* $(FUZZ_SECONDS)

test-fuzz: fuzzers
	@$(FUZZ_RUN) test $(FUZZ_NAMES)
