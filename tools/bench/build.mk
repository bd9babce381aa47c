# SPDX-License-Identifier: BSD-2-Clause

# The load generators need OpenSSL, ZeroMQ and Cyclone DDS, so plain make leaves them out.
BENCH_PROGRAMS := $(addprefix $(BUILD)/bin/vine-bench-,events topics wire)
bench_objects = $(call objects,tools/bench/host.c tools/bench/busy.c \
	$(filter-out %.bpf.c,$(wildcard tools/bench/$(1)/*.c)))

$(BUILD)/tools/bench/wire/main.o: $(BUILD)/tools/bench/wire/wire.skel.h

$(BUILD)/bin/vine-bench-events: $(call bench_objects,events) $(BUILD)/lib/libvine.a \
		$(call library,user/base)
	$(call step,LD) $(LINK) -lssl -lcrypto -lzmq -lddsc

$(BUILD)/bin/vine-bench-topics: $(call bench_objects,topics) $(BUILD)/lib/libvine.a \
		$(call library,user/base)
	$(call step,LD) $(LINK)

$(BUILD)/bin/vine-bench-wire: $(call bench_objects,wire) $(call library,user/base)
	$(call step,LD) $(LINK)

# PARTS='relay cost' picks parts, and BENCH_FLAGS=--help lists the options.
.PHONY: bench
bench:
	@tools/packages.sh build lab plot bench
	@$(SUBMAKE) --silent all $(BENCH_PROGRAMS) >&2
	@VINE_BIN=$(abspath $(BUILD)/bin) \
		PYTHONPATH=tools/bench:$(BUILD)/bin/vine-lab:tools/sim/evaluate \
		$(PYTHON) -B -m vinebench --out $(BUILD)/bench $(BENCH_FLAGS) $(PARTS)
