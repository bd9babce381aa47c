# SPDX-License-Identifier: BSD-2-Clause

# Debian's own, which sees the packages that tools/packages.sh installs.
PYTHON ?= /usr/bin/python3

# Targets that install packages first build in a second make, on every core unless told otherwise.
JOBS := $(shell nproc)
SUBMAKE = $(MAKE) --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS))

# Plain make installs nothing, but names what it lacks before a compiler stumbles over it.
ifeq ($(MAKELEVEL)$(filter-out all,$(MAKECMDGOALS)),0)
$(shell tools/packages.sh --check build)
endif

sources = $(sort $(shell find $(wildcard bpf docs shared tests tools user) -name '$(1)'))
C_SOURCES = $(call sources,*.c)
BPF_SOURCES = $(filter bpf/% %.bpf.c,$(C_SOURCES))
TIDY = xargs -P $(JOBS) -I {} clang-tidy --quiet {} -- -fno-caret-diagnostics

.PHONY: demo format lint lint-format lint-c lint-32bit lint-shell lint-python

demo:
	@tools/packages.sh build lab
	@$(SUBMAKE) all
	@$(BUILD)/bin/vine-lab demo

format:
	@clang-format -i $(call sources,*.[ch])

lint: lint-format lint-shell lint-python lint-32bit lint-c

lint-format:
	@echo clang-format; clang-format --dry-run --Werror $(call sources,*.[ch])

lint-shell:
	shellcheck .ci/run $(call sources,*.sh)

lint-python:
	flake8
	mypy --strict --cache-dir $(BUILD)/mypy $(filter-out tests/%,$(call sources,*.py))

# The packages are for any architecture. The libraries' headers are the host's, and nothing is linked.
ARMHF := --target=arm-linux-gnueabihf -nostdlibinc -isystem /usr/arm-linux-gnueabihf/include \
	-idirafter /usr/include -idirafter /usr/include/$(shell $(CC) -print-multiarch)

lint-32bit: $$(BPF_SKELETONS)
	@echo clang for armhf; \
	printf '%s\n' $(filter-out $(BPF_SOURCES) docs/% tools/bench/%,$(C_SOURCES)) | \
		xargs -P $(JOBS) -n 16 $(CLANG) $(ARMHF) $(ALL_CFLAGS) -fsyntax-only

# The analyser needs the headers that the build generates.
lint-c: all $$(UNIT_TESTS) $$(BPF_TESTS) $$(BENCH_PROGRAMS)
	@echo clang-tidy; printf '%s\n' $(filter-out $(BPF_SOURCES),$(C_SOURCES)) | \
		$(TIDY) $(ALL_CFLAGS) -Iuser/client
	@printf '%s\n' $(BPF_SOURCES) | $(TIDY) $(BPF_CFLAGS)
