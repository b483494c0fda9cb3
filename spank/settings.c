#include "settings.h"

#include <stdlib.h>
#include <string.h>

#include "endpoint.h"
#include "problem.h"

/* A step that is still waiting 10 s after a scancel has its node marked as not responding. 60 s would drain it. */
enum { DEFAULT_SECONDS = 8, MAX_SECONDS = 30 };

#define IN_PLUGSTACK "tell your admin that spank_qrmi.so is set up wrongly in plugstack.conf: "

static const char *value_of(const char *argument, const char *key) {
  return strncmp(argument, key, strlen(key)) == 0 ? argument + strlen(key) : NULL;
}

static bool read_timeout(const char *text, struct settings *settings) {
  char *end;
  long seconds = strtol(text, &end, 10);
  if (*end || seconds < 1 || seconds > MAX_SECONDS)
    return problem_set(IN_PLUGSTACK "timeout=%s is not a whole number of seconds from 1 to %d.", text, MAX_SECONDS);
  settings->timeout_ms = (int)seconds * 1000;
  return true;
}

static bool read_argument(const char *argument, struct settings *settings) {
  const char *value;
  if ((value = value_of(argument, "timeout="))) return read_timeout(value, settings);
  if ((value = value_of(argument, "endpoint="))) settings->endpoint = value;
  else if ((value = value_of(argument, "munge_socket="))) settings->munge_socket = value;
  else if ((value = value_of(argument, "step_program="))) settings->step_program = value;
  else if (!(value = value_of(argument, "containers=")))
    return problem_set(IN_PLUGSTACK "\"%s\" is none of endpoint=, timeout=, munge_socket=, "
                                    "containers= and step_program=.",
                       argument);
  else if (strcmp(value, "on") != 0 && strcmp(value, "off") != 0 && strcmp(value, "no-pyxis") != 0)
    return problem_set(IN_PLUGSTACK "containers=%s is none of on, off and no-pyxis.", value);
  return true;
}

enum containers settings_containers(int count, char **arguments) {
  enum containers offered = CONTAINERS_ON;
  for (int at = 0; at < count; at++) {
    const char *value = value_of(arguments[at], "containers=");
    if (!value) continue;
    offered = strcmp(value, "off") == 0 ? CONTAINERS_OFF : CONTAINERS_ON;
    if (strcmp(value, "no-pyxis") == 0) offered = CONTAINERS_NO_PYXIS;
  }
  return offered;
}

bool settings_read_for_containers(int count, char **arguments, struct settings *settings) {
  *settings = (struct settings){.timeout_ms = DEFAULT_SECONDS * 1000, .step_program = STEP_PROGRAM};
  for (int at = 0; at < count; at++)
    if (!read_argument(arguments[at], settings)) return false;
  return true;
}

bool settings_read(int count, char **arguments, struct settings *settings) {
  if (!settings_read_for_containers(count, arguments, settings)) return false;
  if (!settings->endpoint) return problem_set(IN_PLUGSTACK "endpoint= is missing.");

  struct qrmi_endpoint endpoint;
  struct qrmi_failure failure;
  return qrmi_endpoint_parse(settings->endpoint, &endpoint, &failure) ||
         problem_set(IN_PLUGSTACK "%s", failure.message);
}
