/*
 * Tells the service of running jobs, which squeue would spend most of its time on starting to do. For each line with a
 * job's id it asks slurmctld, and prints a line: a JSON array of the texts that squeue has for the FIELDS of
 * src/slurm/cluster.ts, or null unless the job is plainly running.
 */
#include <inttypes.h>
#include <jansson.h>
#include <slurm/slurm.h>
#include <stdio.h>

static bool is_running(const job_info_t *job) {
  uint32_t state = job->job_state;
#ifdef JOB_UPDATE_DB
  state &= ~(uint32_t)JOB_UPDATE_DB;
#endif
  return state == JOB_RUNNING;
}

static json_t *number(int64_t value) { return json_sprintf("%" PRId64, value); }

/* NULL if a text is not UTF-8. */
static json_t *describe(const job_info_t *job) {
  return json_pack("[o, o, o, o, s, o, o, s, s, o, o]", number(job->job_id), number(job->array_job_id),
                   job->array_task_id == NO_VAL ? json_string("N/A") : number(job->array_task_id), number(job->user_id),
                   "RUNNING", number(job->submit_time), number(job->restart_cnt),
                   job->account ? job->account : "(null)", job->licenses ? job->licenses : "(null)",
                   number(job->start_time), job->time_limit == INFINITE ? json_string("NONE") : number(job->end_time));
}

static json_t *look_up(uint32_t id) {
  job_info_msg_t *found = NULL;
  if (slurm_load_job(&found, id, SHOW_ALL | SHOW_LOCAL) != SLURM_SUCCESS) return NULL;
  json_t *cells = NULL;
  /* An array's id brings all of its tasks. */
  for (uint32_t at = 0; at < found->record_count && !cells; at++)
    if (found->job_array[at].job_id == id && is_running(&found->job_array[at])) cells = describe(&found->job_array[at]);
  slurm_free_job_info_msg(found);
  return cells;
}

int main(void) {
  slurm_init(NULL);
  for (uint32_t id; scanf("%" SCNu32, &id) == 1;) {
    json_t *cells = look_up(id);
    json_dumpf(cells ? cells : json_null(), stdout, JSON_COMPACT | JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
    json_decref(cells);
    if (puts("") < 0 || fflush(stdout) != 0) return 1;
  }
  return 0;
}
