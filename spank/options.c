#include "options.h"

#include <dlfcn.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "environment.h"
#include "problem.h"

static json_t *qpus;
static bool qpus_are_from_command_line;
static char *mode;
static char **command_line;

#ifdef __GLIBC__
/* glibc gives a library's constructors the arguments of main. Elsewhere, #SBATCH lines and the command line add up. */
__attribute__((constructor)) static void remember_command_line(int count, char **arguments) {
  if (count > 0) command_line = arguments;
}
#endif

/* Slurm does not say where a value is from, but getopt hands out pointers into the words that it reads. */
static bool is_from_command_line(const char *value) {
  for (char **word = command_line; word && *word; word++)
    if ((uintptr_t)value - (uintptr_t)*word <= strlen(*word)) return true;
  return false;
}

/* As with Slurm's own options, the command line replaces what the script says. Slurm reads the script first. */
static int on_qpu(int id, const char *value, int is_remote) {
  (void)id, (void)is_remote;
  if (!qpus) qpus = json_array();
  if (!qpus_are_from_command_line && is_from_command_line(value)) {
    qpus_are_from_command_line = true;
    json_array_clear(qpus);
  }
  if (json_array_append_new(qpus, json_string(value)) != 0) problem_set("the value of --qpu is not UTF-8.");
  return 0;
}

static int on_mode(int id, const char *value, int is_remote) {
  (void)id, (void)is_remote;
  free(mode);
  mode = strdup(value ? value : "");
  if (!mode) problem_set("out of memory.");
  return 0;
}

static struct {
  char name[16], value[8], help[160];
  spank_opt_cb_f callback;
} table[] = {
    {"qpu", "NAME", "QPUs to lease for the job: names, pools or needs such as 'qubits>=100'. Repeat it, or use commas.",
     on_qpu},
    {"qpu-mode", "MODE", "How the job holds its QPUs: shared (the default), exclusive or on-demand.", on_mode},
    {"q_backend", "NAME", "An older spelling of --qpu.", on_qpu},
    {"qpu_backend", "NAME", "An older spelling of --qpu.", on_qpu},
};

void options_register(spank_t spank) {
  /* Slurm would replay the enclosing job's last value, which cannot be told from one that the user gave. */
  environment_forget("SLURM_SPANK__SLURM_SPANK_OPTION_qrmi_");
  environment_forget("_SLURM_SPANK_OPTION_qrmi_");

  for (size_t at = 0; at < sizeof table / sizeof *table; at++) {
    struct spank_option option = {.name = table[at].name,
                                  .arginfo = table[at].value,
                                  .usage = table[at].help,
                                  .has_arg = 1,
                                  .cb = table[at].callback};
    spank_option_register(spank, &option);
  }
}

json_t *options_qpus(void) { return qpus; }

const char *options_mode(void) { return mode; }

/* SPANK has no call for this. These symbols, though private, are the same from Slurm 22.05 to 26.05. */
char *options_of_slurm(const char *name) {
  void *all = dlsym(RTLD_DEFAULT, "opt");
  char *(*get)(void *, const char *) = __extension__(__typeof__(get)) dlsym(RTLD_DEFAULT, "slurm_option_get");
  void (*release)(void **) = __extension__(__typeof__(release)) dlsym(RTLD_DEFAULT, "slurm_xfree");
  if (!all || !get || !release) return NULL;

  void *value = get(all, name);
  char *copy = value ? strdup(value) : NULL;
  release(&value);
  return copy;
}
