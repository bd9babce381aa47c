# SPDX-License-Identifier: BSD-2-Clause

# Each test_*.c is a cmocka program. The other sources beside it are its helpers.
cmocka_programs = $(patsubst %.c,$(BUILD)/%,$(wildcard tests/$(1)/test_*.c))
cmocka_helpers = $(call objects,$(filter-out tests/$(1)/test_%,$(wildcard tests/$(1)/*.c)))
UNIT_TESTS := $(call cmocka_programs,unit)
BPF_TESTS := $(call cmocka_programs,bpf)

$(BUILD)/tests/%-helpers.a: $$(call cmocka_helpers,$$*)
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

$(UNIT_TESTS) $(BPF_TESTS): %: %.o $$(@D)-helpers.a $$(call library,$$(MODULES))
	$(call step,LD) $(LINK) -lcmocka

.PHONY: test-unit test-bpf
test-unit: $(UNIT_TESTS)
test-bpf: $(BPF_TESTS)
test-unit test-bpf:
	@set -e; for test in $^; do $$test; done
