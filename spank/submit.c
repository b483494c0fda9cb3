#include "submit.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "container.h"
#include "environment.h"
#include "options.h"
#include "problem.h"
#include "service.h"

/* Not all of QRMI_JOB_: users set QRMI_JOB_TIMEOUT_SECONDS themselves. */
static const char *const OF_ANOTHER_JOB[] = {
    "SLURM_QPU_",  "SLURM_JOB_QPU_", "SLURM_SPANK_QPU_", "QRMI_JOB_QPU_",
    "QRMI_LEASE=", "QRMI_JOB_ID=",   "QRMI_JOB_UID=",
};

static void forget_other_job(spank_t spank) {
  for (size_t at = 0; at < sizeof OF_ANOTHER_JOB / sizeof *OF_ANOTHER_JOB; at++) environment_forget(OF_ANOTHER_JOB[at]);
  spank_job_control_unsetenv(spank, LICENSES_CONTROL);
  spank_job_control_unsetenv(spank, REQUEST_CONTROL);
}

enum destination { NEW_JOB, ENCLOSING_JOB, OTHER_JOB };

static enum destination destination(void) {
  if (spank_context() != S_CTX_LOCAL) return NEW_JOB;
  const char *enclosing = getenv("SLURM_JOB_ID");
  enum destination found = enclosing && *enclosing ? ENCLOSING_JOB : NEW_JOB;
  char *named = options_of_slurm("jobid");
  if (named && isdigit((unsigned char)*named) && !(enclosing && strcmp(named, enclosing) == 0)) found = OTHER_JOB;
  free(named);
  return found;
}

static bool carry_to_job(spank_t spank, const struct settings *settings, const json_t *plan) {
  const char *licenses = json_string_value(json_object_get(plan, "licenses"));
  const char *request = getenv(REQUEST_VARIABLE);
  if (!licenses || (*licenses && !(request && *request))) return service_misunderstood(settings);
  if (!request) request = "";
  /* Twice, because sbatch --export-file drops every variable but those of job control. */
  return environment_set(spank, REQUEST_VARIABLE, request) &&
         environment_set_control(spank, REQUEST_CONTROL, request) &&
         (!*licenses || environment_set_control(spank, LICENSES_CONTROL, licenses));
}

/* `within` is the request of the job that this is a step of, or NULL for a new job. */
static bool plan(spank_t spank, const struct settings *settings, const char *gres, const char *within) {
  char *account = options_of_slurm("account");
  json_t *qpus = options_qpus() ? json_incref(options_qpus()) : json_array();
  json_t *args = json_pack("{s:o, s:s?, s:s?, s:s?, s:s?}", "qpus", qpus, "mode", options_mode(), "gres", gres,
                           "account", account, "within", within);
  free(account);
  json_t *result = service_call(settings, (struct call){.op = "job.plan", .args = args});
  bool is_planned = result && environment_set_from(spank, settings, result) &&
                    environment_set_service(spank, settings) && (within || carry_to_job(spank, settings, result));
  json_decref(result);
  return is_planned;
}

static bool names_qpu(const char *gres) {
  for (const char *at = gres; at && (at = strstr(at, "qpu")); at++)
    if ((at == gres || strchr(",:/", at[-1])) && strchr(",:=", at[3])) return true;
  return false;
}

static bool plan_job(spank_t spank, int count, char **arguments) {
  /* Slurm calls once for each component. They share one environment, but each is a job with licences of its own. */
  static int components;
  static bool wants_qpus;
  char *gres = options_of_slurm("gres");
  wants_qpus |= options_qpus() || options_mode() || names_qpu(gres);
  components++;

  struct settings settings;
  if (wants_qpus && components > 1)
    problem_set("a heterogeneous job cannot have QPUs. Submit the part that needs them as a job of its own.");
  else if (wants_qpus && settings_read(count, arguments, &settings)) plan(spank, &settings, gres, NULL);
  free(gres);
  return !problem();
}

static bool plan_step(spank_t spank, int count, char **arguments, enum destination where) {
  if (!options_qpus() && !options_mode()) return true;
  if (where == OTHER_JOB) return problem_set("a step that joins a job from outside with --jobid cannot have QPUs.");
  const char *request = getenv(REQUEST_VARIABLE);
  struct settings settings;
  return settings_read(count, arguments, &settings) && plan(spank, &settings, NULL, request ? request : "");
}

bool submit_plan(spank_t spank, int count, char **arguments) {
  if (problem()) return false;
  enum destination where = destination();
  if (where != ENCLOSING_JOB) forget_other_job(spank);
  if (!container_plan(spank, count, arguments, where == ENCLOSING_JOB)) return false;
  return where == NEW_JOB ? plan_job(spank, count, arguments) : plan_step(spank, count, arguments, where);
}
