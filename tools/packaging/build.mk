# SPDX-License-Identifier: BSD-2-Clause

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
UNITDIR ?= $(PREFIX)/lib/systemd/system

VERSION := $(shell sed -n 's/^\#define VINE_VERSION "\(.*\)"/\1/p' shared/vine_limits.h)
PACKAGING := tools/packaging
PROGRAMS := vined vine vine-mqtt vine-lab vine-sim
MAN_PAGES := vined.8 vine.1 vine-mqtt.1 vine-lab.1 vine-sim.1 vined.conf.5 libvine.3
SHARE = $(DESTDIR)$(PREFIX)/share
CONFIG_FILE = $(DESTDIR)/etc/vine/vined.conf
FILL_IN = sed 's|@PREFIX@|$(PREFIX)|; s|@BINDIR@|$(BINDIR)|; s|@LIBDIR@|$(LIBDIR)|; \
	s|@VERSION@|$(VERSION)|'

.PHONY: install deb

all: $(MAN_PAGES:%=$(BUILD)/man/%)

$(BUILD)/man/%: $(PACKAGING)/manpage.py $(PACKAGING)/vined.conf $(PROGRAMS:%=$(BUILD)/bin/%)
	$(call step,MAN) $(PYTHON) -B $< $(BUILD)/bin $* >$@

# The daemon looks in /etc whatever the prefix. What is there already stays.
install: all
	install -D -t '$(DESTDIR)$(BINDIR)' $(PROGRAMS:%=$(BUILD)/bin/%)
	install -Dm644 -t '$(DESTDIR)$(LIBDIR)' $(BUILD)/lib/libvine.a $(BUILD)/lib/$(LIBVINE_SONAME)
	ln -sf $(LIBVINE_SONAME) '$(DESTDIR)$(LIBDIR)/libvine.so'
	install -Dm644 -t '$(DESTDIR)$(PREFIX)/include' user/client/vine.h
	$(FILL_IN) $(PACKAGING)/vine.pc.in | \
		install -Dm644 /dev/stdin '$(DESTDIR)$(LIBDIR)/pkgconfig/vine.pc'
	$(FILL_IN) $(PACKAGING)/vined.service.in | \
		install -Dm644 /dev/stdin '$(DESTDIR)$(UNITDIR)/vined.service'
	install -m644 -t '$(DESTDIR)$(UNITDIR)' $(PACKAGING)/vined-pins.service
	install -Dm644 $(PACKAGING)/vine.sysusers '$(DESTDIR)$(PREFIX)/lib/sysusers.d/vine.conf'
	for page in $(MAN_PAGES); do \
		install -Dm644 -t '$(SHARE)'/man/man$${page##*.} $(BUILD)/man/$$page || exit; done
	for program in $(PROGRAMS); do install -Dm644 $(PACKAGING)/completion.sh \
		'$(SHARE)'/bash-completion/completions/$$program || exit; done
	install -Dm644 -t '$(SHARE)/grapevine' tools/dissector/grapevine.lua
	install -Dm644 -t '$(SHARE)/doc/grapevine' README.md CHANGELOG.md
	install -Dm644 -t '$(SHARE)/doc/grapevine/docs' docs/*.md docs/hello.c
	for dir in user operator contributor plots; do \
		install -Dm644 -t '$(SHARE)/doc/grapevine/docs/'$$dir docs/$$dir/* || exit; done
	install -Dm644 -t '$(SHARE)/doc/grapevine/examples' $(PACKAGING)/vined.conf
	[ -e '$(CONFIG_FILE)' ] || install -Dm644 $(PACKAGING)/vined.conf '$(CONFIG_FILE)' || \
		echo 'As root, copy $(SHARE)/doc/grapevine/examples/vined.conf to /etc/vine/' >&2

# From a copy of the tree, as debhelper wants debian/ at its top.
deb:
	@tools/packages.sh build deb
	rm -rf $(BUILD)/deb
	mkdir -p $(BUILD)/deb/source
	cp -a Makefile README.md CHANGELOG.md LICENSE bpf docs shared tools user \
		$(PACKAGING)/debian $(BUILD)/deb/source
	printf 'grapevine (%s) unstable; urgency=medium\n\n  * Version %s.\n\n -- %s  %s\n' \
		$(VERSION) $(VERSION) "$$(sed -n 's/^Maintainer: //p' $(PACKAGING)/debian/control)" \
		"$$(date -R -d @$${SOURCE_DATE_EPOCH:-$$(date +%s)})" >$(BUILD)/deb/source/debian/changelog
	cd $(BUILD)/deb/source && env -u MAKEFLAGS -u MAKELEVEL -u BUILD dpkg-buildpackage -b -uc -j$(JOBS)
	rm -rf $(BUILD)/deb/source
