# build/qrmi-launcher is static, so that it runs in any root and on a machine that has nothing of ours.
CFLAGS ?= -O2 -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -fstack-protector-strong
CXXFLAGS ?= -O1
WARNINGS := -Wall -Wextra -Werror -Wpedantic -Wconversion -Wshadow -Wformat=2 -Wundef -Wvla -Wcast-qual
# npm may have put them beside this package.
export NODE_ADDON_API ?= ../node_modules/node-addon-api
export NODE_API_HEADERS ?= ../node_modules/node-api-headers
NODE_API := -isystem "$$NODE_ADDON_API" -isystem "$$NODE_API_HEADERS/include" \
	-DNAPI_VERSION=8 -DNAPI_DISABLE_CPP_EXCEPTIONS

all: build/qrmi-launcher build/addon.node build/qrmi-zfs-mount build/qrmi-munge

# Each is renamed into place, because a start that comes meanwhile must not load half a file.
build/qrmi-launcher: $(wildcard launcher/*) Makefile
	@mkdir -p build
	$(CC) -std=c11 -D_GNU_SOURCE $(WARNINGS) -Wmissing-prototypes $(CFLAGS) -static -s launcher/*.c $(LDFLAGS) -o $@.new
	mv $@.new $@

build/addon.node: addon.cc Makefile
	@mkdir -p build
	$(CXX) -std=c++17 $(WARNINGS) $(NODE_API) $(CXXFLAGS) -shared -fPIC -fvisibility=hidden addon.cc $(LDFLAGS) -o $@.new
	mv $@.new $@

build/qrmi-zfs-mount: zfs-mount.c Makefile
	@mkdir -p build
	$(CC) -std=c11 -D_GNU_SOURCE $(WARNINGS) $(CFLAGS) -static -s zfs-mount.c $(LDFLAGS) -o $@

build/qrmi-munge: munge-helper.c Makefile
	@mkdir -p build
	$(CC) -std=c11 -D_GNU_SOURCE $(WARNINGS) $(CFLAGS) -static -s munge-helper.c $(LDFLAGS) -o $@

clean:
	rm -rf build

.PHONY: all clean
