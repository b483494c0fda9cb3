# make && sudo make install [PREFIX=/usr/local] [LIBDIR=$(PREFIX)/lib] [INCLUDEDIR=$(PREFIX)/include] [DESTDIR=] [NODE=node]
# It works in a checkout, in an unpacked tarball, and in the folder of an installed package.
NODE ?= node
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
export PREFIX LIBDIR INCLUDEDIR DESTDIR

all:
	'$(NODE)' scripts/build.mjs all

install: all
	'$(NODE)' scripts/install.mjs install

uninstall:
	'$(NODE)' scripts/install.mjs uninstall

.PHONY: all install uninstall
