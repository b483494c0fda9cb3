#include "environment.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "problem.h"
#include "service.h"

const char *environment_get(char **environment, const char *name) {
  size_t length = strlen(name);
  for (char **entry = environment; entry && *entry; entry++)
    if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=') return *entry + length + 1;
  return NULL;
}

bool environment_set(spank_t spank, const char *name, const char *value) {
  bool is_set =
      spank_remote(spank) ? spank_setenv(spank, name, value, 1) == ESPANK_SUCCESS : setenv(name, value, 1) == 0;
  return is_set || problem_set("cannot set %s for the job.", name);
}

bool environment_set_control(spank_t spank, const char *name, const char *value) {
  return spank_job_control_setenv(spank, name, value, 1) == ESPANK_SUCCESS ||
         problem_set("cannot pass %s on to Slurm.", name);
}

bool environment_set_service(spank_t spank, const struct settings *settings) {
  return environment_set(spank, "QRMI_ENDPOINT", settings->endpoint) &&
         (!settings->munge_socket || environment_set(spank, "QRMI_MUNGE_SOCKET", settings->munge_socket));
}

bool environment_set_from(spank_t spank, const struct settings *settings, const json_t *result) {
  json_t *variables = json_object_get(result, "environment"), *value;
  const char *name;
  if (!json_is_object(variables)) return service_misunderstood(settings);
  json_object_foreach(variables, name, value) {
    if (!json_is_string(value) || !*name || strchr(name, '=')) return service_misunderstood(settings);
    if (!environment_set(spank, name, json_string_value(value))) return false;
  }
  return true;
}

void environment_forget(const char *prefix) {
  for (size_t at = 0; environ && environ[at];) {
    const char *entry = environ[at];
    char *name = strncmp(entry, prefix, strlen(prefix)) == 0 ? strndup(entry, strcspn(entry, "=")) : NULL;
    if (name) unsetenv(name);
    free(name);
    /* unsetenv moves the later entries up. */
    if (environ[at] == entry) at++;
  }
}
