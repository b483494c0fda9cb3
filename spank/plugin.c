/* Slurm's callbacks. Every one returns success, because on a node a failure would drain it. */
#include <slurm/spank.h>
#include <stdlib.h>
#include <unistd.h>

#include "container.h"
#include "node.h"
#include "options.h"
#include "problem.h"
#include "submit.h"

SPANK_PLUGIN(qrmi, 1)

int slurm_spank_init(spank_t spank, int count, char **arguments) {
  if (spank_context() == S_CTX_SLURMD) return ESPANK_SUCCESS;
  options_register(spank);
  container_register(spank, count, arguments);
  return ESPANK_SUCCESS;
}

/* An error code would bury the reason under Slurm's own lines, and from an `optional` plugin it would be ignored. */
static _Noreturn void refuse_submission(void) {
  const char *chosen = getenv("SLURM_EXIT_ERROR");
  int status = chosen ? atoi(chosen) & 0xff : 0;
  slurm_error("qrmi: %s", problem());
  exit(status ? status : EXIT_FAILURE);
}

int slurm_spank_init_post_opt(spank_t spank, int count, char **arguments) {
  spank_context_t context = spank_context();
  if (context == S_CTX_REMOTE) node_acquire(spank, count, arguments);
  else if ((context == S_CTX_LOCAL || context == S_CTX_ALLOCATOR) && !submit_plan(spank, count, arguments))
    refuse_submission();
  return ESPANK_SUCCESS;
}

/* The last moment before the tasks are forked. Slurm has set up the step while the service was at work. */
int slurm_spank_user_init(spank_t spank, int count, char **arguments) {
  (void)count, (void)arguments;
  node_await_lease(spank);
  return ESPANK_SUCCESS;
}

/* The first moment at which a job can fail by itself, with words on its own stderr. One task speaks for the node. */
int slurm_spank_task_init(spank_t spank, int count, char **arguments) {
  if (!problem() && container_enter(spank, count, arguments)) return ESPANK_SUCCESS;
  int task = 0;
  spank_get_item(spank, S_TASK_ID, &task);
  if (task == 0) slurm_error("qrmi: %s", problem());
  _exit(EXIT_FAILURE);
}

int slurm_spank_job_epilog(spank_t spank, int count, char **arguments) {
  node_release(spank, count, arguments);
  if (problem()) slurm_error("qrmi: %s", problem());
  return ESPANK_SUCCESS;
}
