/*
 * plugin-call ENDPOINT MUNGE_SOCKET: for each line of its input, calls the service as the plugin does on a node, and prints
 * the outcome.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "environment.h"
#include "service.h"
/* For `reason`, which a process of Slurm's never clears. */
#include "problem.c"

int spank_remote(spank_t spank) { return !spank; }

spank_err_t spank_setenv(spank_t spank, const char *name, const char *value, int replaces) {
  (void)spank, (void)replaces;
  return *name && !strchr(name, '=') && strlen(value) < 100000 ? ESPANK_SUCCESS : (abort(), ESPANK_ERROR);
}

spank_err_t spank_job_control_setenv(spank_t spank, const char *name, const char *value, int replaces) {
  return spank_setenv(spank, name, value, replaces);
}

int main(int count, char **arguments) {
  static struct settings settings = {.timeout_ms = 120000};
  if (count != 3) return 2;
  settings.endpoint = arguments[1];
  settings.munge_socket = arguments[2];
  for (char line[16]; fgets(line, sizeof line, stdin); fflush(stdout)) {
    reason[0] = '\0';
    char *environment[] = {"KEY=secret", "BAD=\xff", NULL};
    json_t *result = service_call(&settings, (struct call){"job.acquire", json_object(), NULL, environment});
    puts(result && environment_set_from(NULL, &settings, result) ? "granted" : problem());
    json_decref(result);
  }
  return 0;
}
