#include "container.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <slurm/slurm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "child.h"
#include "environment.h"
#include "harmless.h"
#include "options.h"
#include "problem.h"
#include "settings.h"

enum { OWN_FLAGS = 2, PLAN_MS = 30000 };

static struct {
  char name[32], value[40], help[120];
} table[] = {
    {"environment", "EDF", "Run in the container that this environment definition file describes."},
    {"venv", "FILE[:MOUNTPOINT]", "Use this packed Python environment, with or without a container."},
    {"container-image", "[USER@][REGISTRY#]IMAGE[:TAG]|PATH", "The image to run in."},
    {"container-mounts", "SRC[:DST[:FLAGS]],...", "Mounts for the container. Put + between flags."},
    {"container-workdir", "PATH", "The working folder in the container."},
    {"container-name", "NAME[:MODE]", "Keep the container under this name, or use the one that has it."},
    {"container-save", "PATH", "Save the container as a squashfs file when the step ends."},
    {"container-env", "NAME,...", "Variables that keep the host's value, whatever the image says."},
    {"container-unshare", "net,ipc,uts", "More namespaces for the container."},
    {"container-mount-home", "", "Mount your home folder."},
    {"no-container-mount-home", "", "Do not mount your home folder."},
    {"container-remap-root", "", "Be root in the container."},
    {"no-container-remap-root", "", "Be yourself in the container."},
    {"container-entrypoint", "", "Run the command through the image's entrypoint."},
    {"no-container-entrypoint", "", "Do not run the image's entrypoint."},
    {"container-entrypoint-log", "", "Has no effect: an entrypoint's output is always shown."},
    {"container-writable", "", "Make the container's root writable."},
    {"container-readonly", "", "Make the container's root read-only."},
};

/* The arguments of qrmi-step.js, with room for its name at the front and a NULL at the end. */
static char **flags;
static size_t flag_count;

static int on_flag(int id, const char *value, int is_remote) {
  if (is_remote) return 0;
  char **more = realloc(flags, (flag_count + 3) * sizeof *flags);
  if (more) flags = more;
  bool has_value = *table[id].value;
  if (!more || asprintf(&flags[flag_count + 1], "%s%s%s", table[id].name, has_value ? "=" : "",
                        has_value && value ? value : "") < 0)
    problem_set("out of memory.");
  else flag_count++;
  return 0;
}

void container_register(spank_t spank, int count, char **arguments) {
  enum containers offered = settings_containers(count, arguments);
  if (offered == CONTAINERS_OFF) return;
  size_t end = offered == CONTAINERS_NO_PYXIS ? OWN_FLAGS : sizeof table / sizeof *table;
  for (size_t at = 0; at < end; at++) {
    struct spank_option option = {.name = table[at].name,
                                  .arginfo = *table[at].value ? table[at].value : NULL,
                                  .usage = table[at].help,
                                  .has_arg = *table[at].value != '\0',
                                  .val = (int)at,
                                  .cb = on_flag};
    spank_option_register(spank, &option);
  }
}

static bool is_runnable(const char *program) {
  return access(program, X_OK) == 0 ||
         problem_set("tell your admin that %s cannot be run: %s. step_program= in plugstack.conf says where it is.",
                     program, strerror(errno));
}

static json_t *run_planner(const void *does) {
  unsetenv("NODE_OPTIONS");
  setenv("QRMI_STEP_DOES", does, 1);
  fcntl(CHILD_REPORT_FD, F_SETFD, 0);
  execv(flags[0], flags);
  problem_set("tell your admin that %s cannot be run: %s. Its first line names Node.", flags[0], strerror(errno));
  return NULL;
}

static bool is_set(const char *name) {
  const char *value = getenv(name);
  return value && *value;
}

static bool has_flag_of_slurm(const char *name) {
  char *value = options_of_slurm(name);
  bool has = value && strcmp(value, "set") == 0;
  free(value);
  return has;
}

static void warn(const char *text) {
  char line[2048];
  snprintf(line, sizeof line, "%s", text ? text : "");
  qrmi_make_harmless(line);
  slurm_info("qrmi: warning: %s", line);
}

bool container_plan(spank_t spank, int count, char **arguments, bool is_of_enclosing_job) {
  /* Slurm calls once for each component of a heterogeneous job, and they share one environment. */
  static int components;
  enum containers offered = settings_containers(count, arguments);
  if (!is_of_enclosing_job || offered == CONTAINERS_OFF) {
    unsetenv(CONTAINER_VARIABLE);
    environment_forget("SLURM_SPANK_" CONTAINER_CONTROL "=");
    spank_job_control_unsetenv(spank, CONTAINER_CONTROL);
  }
  bool has_pyxis = offered == CONTAINERS_ON;
  bool is_asked = flag_count > 0 || (has_pyxis && (is_set("PYXIS_CONTAINER_IMAGE") || is_set("PYXIS_CONTAINER_NAME")));
  components++;
  if ((is_asked || is_set(CONTAINER_VARIABLE)) && has_flag_of_slurm("multi-prog"))
    return problem_set("--multi-prog cannot have a container. Put `qrun container start` in the lines of its file.");
  if (!is_asked) return true;
  if (components > 1)
    return problem_set("a heterogeneous job cannot have a container. Give each part `qrun container start` to run.");

  struct settings settings;
  if (!flags && !(flags = calloc(2, sizeof *flags))) return problem_set("out of memory.");
  if (!settings_read_for_containers(count, arguments, &settings) || !is_runnable(settings.step_program)) return false;
  flags[0] = strdup(settings.step_program);
  flags[flag_count + 1] = NULL;
  json_t *plan = child_run("the check of the container's flags", run_planner, has_pyxis ? "plan" : "plan-own", NULL,
                           qrmi_deadline_in(PLAN_MS));
  const char *text = json_string_value(json_object_get(plan, "wish"));
  const json_t *warnings = json_object_get(plan, "warnings");
  for (size_t at = 0; at < json_array_size(warnings); at++) warn(json_string_value(json_array_get(warnings, at)));
  /* Twice, because sbatch --export-file drops every variable but those of job control. */
  bool is_planned = text && environment_set(spank, CONTAINER_VARIABLE, text) &&
                    (spank_context() == S_CTX_LOCAL || environment_set_control(spank, CONTAINER_CONTROL, text));
  json_decref(plan);
  return is_planned || problem_set("%s gave no answer that can be read.", settings.step_program);
}

static const char *in_job(spank_t spank, const char *name) {
  char **environment = NULL;
  spank_get_item(spank, S_JOB_ENV, &environment);
  return environment_get(environment, name);
}

/* Through a copy, as setting one variable may move the others. */
static bool copy_variable(spank_t spank, const char *from, const char *to) {
  char *value = strdup(in_job(spank, from));
  bool is_copied = value ? environment_set(spank, to, value) : problem_set("out of memory.");
  free(value);
  return is_copied;
}

static bool set_aside(spank_t spank, const char *name, const char *aside) {
  return !in_job(spank, name) || (copy_variable(spank, name, aside) && spank_unsetenv(spank, name) == ESPANK_SUCCESS);
}

static bool describe_task(spank_t spank) {
  uint32_t job = 0, step = 0;
  spank_get_item(spank, S_JOB_ID, &job);
  spank_get_item(spank, S_JOB_STEPID, &step);
  char id[32], owner[16], files[32];
  if (step == SLURM_BATCH_SCRIPT) snprintf(id, sizeof id, "%" PRIu32 ".batch", job);
  else snprintf(id, sizeof id, "%" PRIu32 ".%" PRIu32, job, step);
  snprintf(owner, sizeof owner, "%d", getppid());

  /* Node raises the limit on open files, and forgets what it was. Slurm has yet to apply the one that it passes on. */
  struct rlimit limit = {0};
  getrlimit(RLIMIT_NOFILE, &limit);
  const char *passed = in_job(spank, "SLURM_RLIMIT_NOFILE");
  if (passed) snprintf(files, sizeof files, "%s", passed + (*passed == 'U'));
  else snprintf(files, sizeof files, "%ju", (uintmax_t)limit.rlim_cur);

  return environment_set(spank, "QRMI_STEP_DOES", "task") && environment_set(spank, "QRMI_STEP_ID", id) &&
         environment_set(spank, "QRMI_STEP_OWNER", owner) && environment_set(spank, "QRMI_STEP_OPEN_FILES", files) &&
         set_aside(spank, "NODE_OPTIONS", "QRMI_STEP_ASIDE_NODE_OPTIONS") &&
         set_aside(spank, "LD_PRELOAD", "QRMI_STEP_ASIDE_LD_PRELOAD");
}

static bool put_in_front(spank_t spank, const char *program) {
  spank_err_t (*prepend)(spank_t, int, const char **) =
      __extension__(__typeof__(prepend)) dlsym(RTLD_DEFAULT, "spank_prepend_task_argv");
  if (prepend) return prepend(spank, 1, &program) == ESPANK_SUCCESS || problem_set("Slurm keeps the task's command.");

  /* Slurm before 23.11 has no call for it, and its list cannot grow. So the first word travels in a variable. */
  int count = 0;
  char **words = NULL;
  if (spank_get_item(spank, S_JOB_ARGV, &count, &words) != ESPANK_SUCCESS || count < 1)
    return problem_set("Slurm does not say what the task's command is.");
  if (!environment_set(spank, "QRMI_STEP_PROGRAM", words[0])) return false;
  return (words[0] = strdup(program)) || problem_set("out of memory.");
}

bool container_enter(spank_t spank, int count, char **arguments) {
  if (!in_job(spank, CONTAINER_VARIABLE)) {
    if (!in_job(spank, "SLURM_SPANK_" CONTAINER_CONTROL)) return true;
    if (!copy_variable(spank, "SLURM_SPANK_" CONTAINER_CONTROL, CONTAINER_VARIABLE)) return false;
  }
  spank_unsetenv(spank, "SLURM_SPANK_" CONTAINER_CONTROL);
  if (settings_containers(count, arguments) == CONTAINERS_OFF)
    return problem_set("this job asks for a container, and plugstack.conf has containers=off on this node.");
  struct settings settings;
  return settings_read_for_containers(count, arguments, &settings) && is_runnable(settings.step_program) &&
         describe_task(spank) && put_in_front(spank, settings.step_program);
}
