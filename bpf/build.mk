# SPDX-License-Identifier: BSD-2-Clause

BPFTOOL ?= $(shell PATH="$$PATH:/usr/sbin:/sbin" command -v bpftool || echo bpftool)

# Version 3 of the instruction set has compare-and-swap. Debian keeps asm/ in a directory named
# after the host, where a BPF target does not look, and whose byte swaps are the host's assembly.
BPF_CFLAGS := -target bpf -mcpu=v3 -std=gnu11 -O2 -g -fno-strict-aliasing -Wall -Wextra -Werror \
	-Ishared -Ibpf -idirafter /usr/include/$(shell $(CC) -print-multiarch) \
	$(foreach bits,16 32 64,-D__HAVE_BUILTIN_BSWAP$(bits)__)

$(BUILD)/%.bpf.o: %.bpf.c
	$(call step,BPF) $(CLANG) $(BPF_CFLAGS) -MMD -MP -c -o $@ $<

# Linking leaves out the DWARF, which the kernel does not need, and keeps the BTF. The analyser
# cannot see that libbpf frees a skeleton.
$(BUILD)/%.skel.h: $(BUILD)/%.bpf.o
	$(call step,SKEL) $(BPFTOOL) gen object $(@:.h=.o) $< && \
		{ echo '/* NOLINTBEGIN(clang-analyzer-unix.Malloc) */' && \
		$(BPFTOOL) gen skeleton $(@:.h=.o) name $(notdir $*)_bpf && \
		echo '/* NOLINTEND(clang-analyzer-unix.Malloc) */'; } >$@

BPF_SKELETONS := $(patsubst %.bpf.c,$(BUILD)/%.skel.h,$(wildcard bpf/*.bpf.c))
$(call objects,$(wildcard user/datapath/*.c tests/bpf/*.c)): | $(BPF_SKELETONS)
