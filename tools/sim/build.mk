# SPDX-License-Identifier: BSD-2-Clause

MODULES := tools/sim $(MODULES)

all: $(BUILD)/bin/vine-sim

$(BUILD)/bin/vine-sim: $(BUILD)/tools/sim/main.o \
		$(call library,tools/sim user/delivery user/overlay user/base)
	$(call step,LD) $(LINK)

# PARTS='vitis.headline select' picks sweeps. Link-time optimisation saves a tenth of the time.
LTO_BUILD = $(BUILD)/lto

.PHONY: evaluate
evaluate:
	$(if $(DATA),,$(error Usage: make evaluate DATA=FOLDER; docs/contributor/evaluation.md lists the files))
	@tools/packages.sh build plot
	@$(SUBMAKE) BUILD=$(LTO_BUILD) CFLAGS='$(CFLAGS) -flto=auto' $(LTO_BUILD)/bin/vine-sim >&2
	@$(PYTHON) -B tools/sim/evaluate $(LTO_BUILD)/bin/vine-sim '$(DATA)' $(BUILD)/evaluation $(PARTS)
