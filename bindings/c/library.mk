# How our C is compiled, and $(BUILD)/libqrmi.a. Whoever includes this sets LIBQRMI to its folder.
# SANITIZE=1 builds with ASan and UBSan, in a folder of its own.

ifdef SANITIZE
BUILD ?= build/sanitized
CFLAGS ?= -O1 -g
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
else
BUILD ?= build
CFLAGS ?= -O2 -g -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -fstack-protector-strong
endif

WARNINGS := -Wall -Wextra -Werror -Wpedantic -Wconversion -Wshadow -Wformat=2 -Wundef -Wvla -Wwrite-strings \
	-Wold-style-definition -Wmissing-prototypes -Wcast-qual
COMPILE = $(CC) -std=c11 -D_GNU_SOURCE -fPIC -I$(LIBQRMI)/include $(WARNINGS) $(SANITIZERS) $(CPPFLAGS) $(CFLAGS)
LINK = $(CC) $(SANITIZERS) -Wl,-z,relro,-z,now $(LDFLAGS)

LIBQRMI_OBJECTS := $(patsubst $(LIBQRMI)/src/%.c,$(BUILD)/libqrmi/%.o,$(wildcard $(LIBQRMI)/src/*.c))

$(BUILD)/libqrmi/%.o: $(LIBQRMI)/src/%.c $(LIBQRMI)/library.mk
	@mkdir -p $(@D)
	$(COMPILE) -fvisibility=hidden -MD -MP -c $< -o $@

$(BUILD)/libqrmi.a: $(LIBQRMI_OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

clean:
	rm -rf build

.PHONY: all clean
.DEFAULT_GOAL := all
-include $(wildcard $(BUILD)/*.d $(BUILD)/libqrmi/*.d)
