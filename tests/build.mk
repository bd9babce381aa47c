# SPDX-License-Identifier: BSD-2-Clause

# Each test_*.c is a cmocka program. The other sources beside it are its helpers.
cmocka_programs = $(patsubst %.c,$(BUILD)/%,$(wildcard tests/$(1)/test_*.c))
cmocka_helpers = $(call objects,$(filter-out tests/$(1)/test_% %.bpf.c,$(wildcard tests/$(1)/*.c)))
UNIT_TESTS := $(call cmocka_programs,unit)
BPF_TESTS := $(call cmocka_programs,bpf)

$(BUILD)/tests/unit-helpers.a: $(call cmocka_helpers,unit)
$(BUILD)/tests/bpf-helpers.a: $(call cmocka_helpers,bpf)
$(BUILD)/tests/unit-helpers.a $(BUILD)/tests/bpf-helpers.a:
	$(call step,AR) rm -f $@; $(AR) rcs $@ $^

$(UNIT_TESTS) $(BPF_TESTS): %: %.o $$(@D)-helpers.a $$(call library,$$(MODULES))
	$(call step,LD) $(LINK) -lcmocka

include tests/fuzz/build.mk

.PHONY: test test-long test-unit test-sanitized test-bpf test-net

# The suites run one after the other, and all of them whichever fails.
run_suites = failed=; for suite in $(1); do \
		echo "== make test-$$suite"; \
		$(SUBMAKE) test-$$suite NET_MARKS='$(2)' || failed="$$failed test-$$suite"; \
	done; \
	if [ -n "$$failed" ]; then echo "Failed:$$failed" >&2; exit 1; fi

test:
	@tools/packages.sh build lab test
	@$(SUBMAKE) all $(UNIT_TESTS) $(BPF_TESTS) $(BENCH_PROGRAMS)
	+@$(call run_suites,unit bpf net,not long)

# What would take make test past ten minutes on two cores.
test-long:
	@tools/packages.sh build lab test fuzz
	+@$(call run_suites,sanitized fuzz net,long)

# Side by side, each with its output in one piece.
test-unit: $(UNIT_TESTS)
	@printf '%s\n' $^ | xargs -P $(JOBS) -I {} \
		sh -c '{} >{}.log 2>&1; status=$$?; cat {}.log; [ $$status = 0 ]'

test-bpf: $(BPF_TESTS)
	@status=0; for test in $^; do $$test || status=1; done; exit $$status

test-sanitized:
	@$(SUBMAKE) BUILD=$(BUILD)/san SANITIZE=address,undefined test-unit

# Labs mostly wait, so several run at once. PYTEST_FLAGS='-k leaf -x' picks tests.
test-net: all $$(BENCH_PROGRAMS)
	@VINE_BIN=$(abspath $(BUILD)/bin) $(PYTHON) -B -m pytest -n 4 -m '$(NET_MARKS)' tests/net \
		$(PYTEST_FLAGS)

# On Linux 6.1 and 6.12 in an emulator, which takes too long for make test.
.PHONY: test-vm
test-vm:
	@tools/packages.sh build lab test vm
	@$(SUBMAKE) all $(BPF_TESTS)
	@VINE_BIN=$(abspath $(BUILD)/bin) $(PYTHON) -B -m pytest -n 2 --dist loadgroup tests/vm \
		$(PYTEST_FLAGS)

# Too long for make test.
.PHONY: soak compare
soak compare: all
	@VINE_BIN=$(abspath $(BUILD)/bin) $(PYTHON) -B -m pytest -s tests/net/$@.py $(PYTEST_FLAGS)

# Builds the packages, and starts them under systemd in throwaway overlays of this host.
.PHONY: test-package
test-package: deb
	@tools/packages.sh lab test package
	@$(SUBMAKE) all
	@VINE_BIN=$(abspath $(BUILD)/bin) $(PYTHON) -B -m pytest tests/net/package.py $(PYTEST_FLAGS)
