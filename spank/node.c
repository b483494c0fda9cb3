#include "node.h"

#include <inttypes.h>
#include <slurm/slurm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "env_arguments.h"
#include "environment.h"
#include "options.h"
#include "problem.h"
#include "service.h"

/* The job keeps its CPUs meanwhile, and the service finds out by itself if this call fails. */
enum { RELEASE_MS = 3000 };

struct job_id {
  char text[sizeof "4294967295"];
};

static struct job_id job_id(spank_t spank) {
  uint32_t number = 0;
  struct job_id id;
  spank_get_item(spank, S_JOB_ID, &number);
  snprintf(id.text, sizeof id.text, "%" PRIu32, number);
  return id;
}

static bool read_user(spank_t spank, struct user *user) {
  return (spank_get_item(spank, S_JOB_UID, &user->uid) == ESPANK_SUCCESS &&
          spank_get_item(spank, S_JOB_GID, &user->gid) == ESPANK_SUCCESS &&
          spank_get_item(spank, S_JOB_SUPPLEMENTARY_GIDS, &user->groups, &user->group_count) == ESPANK_SUCCESS) ||
         problem_set("Slurm does not say whose job this is.");
}

static bool has_inherited_lease(spank_t spank, char **environment) {
  const char *token = environment_get(environment, "QRMI_LEASE");
  const char *job = environment_get(environment, "QRMI_JOB_ID");
  return token && *token && job && strcmp(job, job_id(spank).text) == 0 && !environment_get(environment, STEP_VARIABLE);
}

/* From node_acquire to node_await_lease. */
static struct {
  bool is_asking;
  struct child child;
  struct settings settings;
} pending;

static void acquire(spank_t spank, const char *request) {
  struct user user;
  char **environment = NULL;
  spank_get_item(spank, S_JOB_ENV, &environment);
  if (!read_user(spank, &user)) return;
  json_t *args = json_pack("{s:s, s:s, s:s?}", "job", job_id(spank).text, "request", request, "step",
                           environment_get(environment, STEP_VARIABLE));
  pending.is_asking =
      service_begin(&pending.child, &pending.settings, (struct call){"job.acquire", args, &user, environment});
}

void node_acquire(spank_t spank, int count, char **arguments) {
  uint32_t step = 0;
  char **environment = NULL;
  spank_get_item(spank, S_JOB_STEPID, &step);
  if (step == SLURM_EXTERN_CONT || spank_get_item(spank, S_JOB_ENV, &environment) != ESPANK_SUCCESS) return;

  const char *carried = environment_get(environment, REQUEST_VARIABLE);
  if (!carried) carried = environment_get(environment, "SLURM_SPANK_" REQUEST_CONTROL);
  if (!carried) {
    if (options_qpus()) problem_set("--qpu works only with sbatch, srun and salloc.");
    return;
  }

  /* Setting a variable may move the others. */
  char *request = strdup(carried);
  if (!request) problem_set("out of memory.");
  else if (settings_read(count, arguments, &pending.settings)) {
    /* A batch script has its variables from before this run of the job, so no token among them can be good. */
    bool needs_lease = *request && (step == SLURM_BATCH_SCRIPT || !has_inherited_lease(spank, environment));
    /* In this order, so that the service sees the admin's values. */
    if (needs_lease && env_arguments_apply(spank, count, arguments)) acquire(spank, request);
    environment_set(spank, REQUEST_VARIABLE, request);
    environment_set_service(spank, &pending.settings);
  }
  free(request);
}

void node_await_lease(spank_t spank) {
  if (!pending.is_asking) return;
  pending.is_asking = false;
  const struct settings *settings = &pending.settings;
  json_t *result = service_answer(&pending.child, settings);
  if (!result) return;
  if (!json_object_get(json_object_get(result, "environment"), "QRMI_LEASE")) service_misunderstood(settings);
  /* The admin's munge_socket= goes before the one that the service names. */
  else if (environment_set_from(spank, settings, result)) environment_set_service(spank, settings);
  json_decref(result);
}

void node_release(spank_t spank, int count, char **arguments) {
  struct settings settings;
  if (!getenv("SPANK_" LICENSES_CONTROL) || !settings_read(count, arguments, &settings)) return;
  if (settings.timeout_ms > RELEASE_MS) settings.timeout_ms = RELEASE_MS;
  json_t *args = json_pack("{s:s}", "job", job_id(spank).text);
  json_decref(service_call(&settings, (struct call){.op = "job.check", .args = args}));
}
