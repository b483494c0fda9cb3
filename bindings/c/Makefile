# make install|uninstall [PREFIX=/usr/local] [LIBDIR=$(PREFIX)/lib] [INCLUDEDIR=$(PREFIX)/include] [DESTDIR=]
LIBQRMI := .
include library.mk

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include

part = $(shell sed -n 's/^.define QRMI_VERSION_$(1) //p' include/qrmi.h)
VERSION := $(call part,MAJOR).$(call part,MINOR).$(call part,PATCH)
# That of upstream's packages, so that programs which were linked with theirs load ours.
SONAME := libqrmi.so.0

OBJECTS := $(CLIENT_OBJECTS) $(call objects_of,src/api)
LIBRARIES := -lzmq -ljansson -lmunge -ldl

# $(1) is the prefix, $(2) the libraries' folder, $(3) the headers', and $(4) more flags for the linker.
fill_in = sed -e 's|@PREFIX@|$(1)|' -e 's|@LIBDIR@|$(2)|' -e 's|@INCLUDEDIR@|$(3)|' -e 's|@MORE@|$(4)|' \
	-e 's|@VERSION@|$(VERSION)|' qrmi.pc.in
RPATH := -Wl,-rpath,$${libdir}

all: $(BUILD)/libqrmi.a $(BUILD)/libqrmi.so $(BUILD)/qrmi.pc

$(BUILD)/libqrmi.a: $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

# It has threads and a fork handler, so dlclose must leave it loaded.
$(BUILD)/libqrmi.so: $(OBJECTS)
	$(LINK) -shared -Wl,-soname,$(SONAME),-z,nodelete $^ $(LIBRARIES) -o $@.new
	mv $@.new $@
	ln -sf libqrmi.so $(BUILD)/$(SONAME)

# For programs that use the library where it was built.
$(BUILD)/qrmi.pc: qrmi.pc.in include/qrmi.h Makefile
	@mkdir -p $(@D)
	$(call fill_in,$(CURDIR),$(abspath $(BUILD)),$(CURDIR)/include,$(RPATH)) > $@

# The loader does not look in a prefix such as /opt/qrmi by itself.
is_usual = $(filter /usr /usr/local,$(abspath $(PREFIX)))

install: all
	install -d '$(DESTDIR)$(LIBDIR)/pkgconfig' '$(DESTDIR)$(INCLUDEDIR)'
	install -m 644 include/*.h '$(DESTDIR)$(INCLUDEDIR)'
	install -m 644 $(BUILD)/libqrmi.a '$(DESTDIR)$(LIBDIR)'
	install -m 755 $(BUILD)/libqrmi.so '$(DESTDIR)$(LIBDIR)/libqrmi.so.$(VERSION)'
	ln -sf libqrmi.so.$(VERSION) '$(DESTDIR)$(LIBDIR)/$(SONAME)'
	ln -sf $(SONAME) '$(DESTDIR)$(LIBDIR)/libqrmi.so'
	$(call fill_in,$(abspath $(PREFIX)),$(abspath $(LIBDIR)),$(abspath $(INCLUDEDIR)),$(if $(is_usual),,$(RPATH))) \
		> '$(DESTDIR)$(LIBDIR)/pkgconfig/qrmi.pc'
	chmod 644 '$(DESTDIR)$(LIBDIR)/pkgconfig/qrmi.pc'

uninstall:
	rm -f $(patsubst include/%,'$(DESTDIR)$(INCLUDEDIR)/%',$(wildcard include/*.h))
	rm -f $(patsubst %,'$(DESTDIR)$(LIBDIR)/%',libqrmi.a libqrmi.so $(SONAME) libqrmi.so.$(VERSION) pkgconfig/qrmi.pc)

.PHONY: install uninstall
