LIBQRMI := .
include library.mk

all: $(BUILD)/libqrmi.a $(BUILD)/libqrmi.so

$(BUILD)/libqrmi.so: $(LIBQRMI_OBJECTS)
	$(LINK) -shared -Wl,-soname,libqrmi.so $^ -lzmq -ljansson -lmunge -o $@
