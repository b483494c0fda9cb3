# For a Slurm outside the compiler's paths:
# C_INCLUDE_PATH=/opt/slurm/include LDFLAGS="-L/opt/slurm/lib -Wl,-rpath,/opt/slurm/lib" make
LIBQRMI := ../bindings/c
include $(LIBQRMI)/library.mk

# Where the nodes have it, unless plugstack.conf says otherwise.
STEP_PROGRAM ?= $(abspath ../dist/qrun/qrmi-step.js)

OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard *.c))

all: $(BUILD)/spank_qrmi.so $(BUILD)/qrmi-job-reader

$(BUILD)/%.o: %.c Makefile $(LIBQRMI)/library.mk
	@mkdir -p $(@D)
	$(COMPILE) '-DSTEP_PROGRAM="$(STEP_PROGRAM)"' -MD -MP -c $< -o $@

# Renamed into place, because a job that starts meanwhile must not load half a file.
link_plugin = $(LINK) -shared -Wl,--version-script=exports.map $(1) $(CLIENT_OBJECTS) -ljansson -lmunge -ldl -o $@.new

$(BUILD)/spank_qrmi.so: $(OBJECTS) $(CLIENT_OBJECTS) exports.map
	$(call link_plugin,$(OBJECTS))
	mv $@.new $@

# For ../Makefile's install: the plugin at the path COPY, with COPY_STEP_PROGRAM. Only settings.c names that.
ifdef COPY
.PHONY: $(COPY)
$(COPY): $(OBJECTS) $(CLIENT_OBJECTS)
	$(COMPILE) '-DSTEP_PROGRAM="$(COPY_STEP_PROGRAM)"' -c settings.c -o $@.o
	$(call link_plugin,$@.o $(filter-out %/settings.o,$(OBJECTS)))
	rm $@.o
	mv $@.new $@
endif

# The service can do without it, and libslurm changes more between releases than SPANK does. So this may fail.
$(BUILD)/qrmi-job-reader: reader/main.c Makefile $(LIBQRMI)/library.mk
	@mkdir -p $(@D)
	rm -f $@
	-$(COMPILE) $(LDFLAGS) $< -lslurm -ljansson -o $@.new && mv $@.new $@
