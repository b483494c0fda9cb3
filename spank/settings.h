/* The plugin's arguments in plugstack.conf. */
#ifndef SETTINGS_H
#define SETTINGS_H

#include <stdbool.h>

struct settings {
  const char *endpoint;
  const char *munge_socket;
  int timeout_ms;
};

/* Called only for a job that wants QPUs, so that a mistake in them stops no other. */
bool settings_read(int count, char **arguments, struct settings *settings);

#endif
