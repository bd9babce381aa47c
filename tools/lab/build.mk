# SPDX-License-Identifier: BSD-2-Clause

LAB_STAGE := $(BUILD)/tools/lab/stage

all: $(BUILD)/bin/vine-lab

$(BUILD)/tools/lab/pass.o: tools/lab/pass.bpf.c
	$(call step,BPF) $(CLANG) $(BPF_CFLAGS) -g0 -c -o $@ $<

# One file with the modules, their bytecode for a quick start, and the switch's program.
$(BUILD)/bin/vine-lab: $(wildcard tools/lab/vinelab/*.py) $(BUILD)/tools/lab/pass.o
	$(call step,ZIP) set -e; rm -rf $(LAB_STAGE); mkdir -p $(LAB_STAGE)/vinelab; \
		cp $^ $(LAB_STAGE)/vinelab; \
		$(PYTHON) -m compileall -qb -s $(LAB_STAGE) --invalidation-mode unchecked-hash \
			$(LAB_STAGE); \
		$(PYTHON) -m zipapp $(LAB_STAGE) -m vinelab.cli:main -p '$(PYTHON) -I' -o $@; \
		chmod +x $@
