#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "identity.h"
#include "locate.h"
#include "log.h"
#include "payload.h"
#include "variables.h"

enum { ID_DIGITS = 20 };
/* How long the service gets to tell a task's state once a wait for its end has run out. */
enum { LAST_LOOK_MS = 5000 };
/* The cancel is stored, so a vendor that is away need not keep the caller for longer. */
enum { STOP_MS = 30000 };
enum { IQM_POLL_MS = 30000 };
/* Any service refuses a payload of the first size by name. The second is for one that states no limits. */
enum { UNASKED_BYTES = 1 << 20, MOST_BYTES = 500 << 20 };

static const char *const STATES[] = {
    [QRMI_TASK_STATUS_QUEUED] = "queued",       [QRMI_TASK_STATUS_RUNNING] = "running",
    [QRMI_TASK_STATUS_COMPLETED] = "completed", [QRMI_TASK_STATUS_FAILED] = "failed",
    [QRMI_TASK_STATUS_CANCELLED] = "cancelled",
};

static json_t *naming(const char *id) { return json_pack("{s:s}", "task", id); }

static json_t *ask(QrmiQuantumResource *resource, const char *id, struct qrmi_call *call,
                   struct qrmi_failure *failure) {
  if (!*id) return qrmi_fail(failure, "unknown_task", "the task's id is empty."), NULL;
  call->args = naming(id);
  return qrmi_service_call(resource->service, call, failure);
}

/* Upstream has a time limit for IBM's types alone. A resource of the user's own has it among its settings. */
static bool put_limit(const QrmiQuantumResource *resource, const char *program, json_t *args,
                      struct qrmi_failure *failure) {
  char name[512];
  snprintf(name, sizeof name, "%s_QRMI_JOB_TIMEOUT_SECONDS", resource->stem);
  const char *text = qrmi_variable(name), *type = qrmi_text_of(resource->info, "type");
  bool is_ibms = type && strcmp(type, "simulator") != 0 && strcmp(program, "pulser") != 0 && strcmp(program, "iqm") != 0;
  if (!text || resource->is_own || !is_ibms) return true;
  char *end;
  long long seconds = strtoll(text, &end, 10);
  if (*end || seconds < 1 || seconds > 9999999999)
    return qrmi_fail(failure, "invalid_config", "%s must be a whole number of seconds, 1 or more.", name);
  return json_object_set_new(args, "max_seconds", json_integer(seconds)) == 0 || qrmi_fail_for_memory(failure);
}

static json_t *submit_args(QrmiQuantumResource *resource, const char *id, const char *program,
                           struct qrmi_failure *failure) {
  json_t *token;
  if (!qrmi_resource_lease(resource, &token, failure)) return NULL;
  qrmi_lock();
  json_t *more = token ? json_pack("{s:s, s:s, s:o}", "task", id, "program", program, "lease", token)
                       : json_pack("{s:s, s:s, s:b, s:o*, s:o*}", "task", id, "program", program, "detach", true,
                                   "label", qrmi_label(), "holding", qrmi_claims_of_thread(resource->service));
  qrmi_unlock();
  json_t *args = qrmi_resource_args(resource, failure);
  json_object_update(args, more);
  json_decref(more);
  if (!args || put_limit(resource, program, args, failure)) return args;
  json_decref(args);
  return NULL;
}

/* ZeroMQ hangs up on a frame that is too long, and the request would be sent again for ever. */
static bool may_send(QrmiQuantumResource *resource, size_t size, struct qrmi_failure *failure) {
  if (size <= UNASKED_BYTES) return true;
  json_t *hello = qrmi_service_ask(resource->service, "hello", json_object(), failure);
  if (!hello) return false;
  json_int_t stated = json_integer_value(json_object_get(json_object_get(hello, "limits"), "max_payload_bytes"));
  json_decref(hello);
  size_t most = stated > 0 ? (size_t)stated : MOST_BYTES;
  return size <= most || qrmi_fail(failure, "limit_exceeded",
                                   "the payload has %zu bytes, and the limit is max_payload_bytes=%zu. "
                                   "Split it into several tasks.",
                                   size, most);
}

static bool start(QrmiQuantumResource *resource, const struct qrmi_submission *submission, const char *id,
                  struct qrmi_failure *failure) {
  struct qrmi_call submit = {.op = "task.submit", .body = submission->body}, confirm = {.op = "task.confirm"};
  if (!may_send(resource, strlen(submission->body), failure)) return false;
  if (!(submit.args = submit_args(resource, id, submission->program, failure))) return false;
  bool is_stored = qrmi_has_come(qrmi_service_call(resource->service, &submit, failure));
  if (is_stored && qrmi_has_come(ask(resource, id, &confirm, failure))) return true;
  /* Its caller will never know its id, and may well send it again. */
  if (is_stored || submit.is_unanswered)
    qrmi_service_let_go(resource->service, "task.cancel", naming(id), &(struct qrmi_failure){0});
  return false;
}

QrmiReturnCode qrmi_resource_task_start(QrmiQuantumResource *resource, const QrmiPayload *payload, char **task_id) {
  char *id = GIVEN(resource) && GIVEN(payload) && GIVEN(task_id) ? qrmi_allocate(ID_DIGITS + 1, 1) : NULL;
  if (!id) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  struct qrmi_submission submission;
  bool is_started = qrmi_payload_read(payload, &submission, &failure) && qrmi_random_digits(id, ID_DIGITS, &failure) &&
                    start(resource, &submission, id, &failure);
  free(submission.memory);
  if (!is_started) return free(id), qrmi_report(&failure);
  *task_id = id;
  return QRMI_RETURN_CODE_SUCCESS;
}

static bool read_state(const json_t *task, QrmiTaskStatus *status, struct qrmi_failure *failure) {
  const char *state = qrmi_text_of(task, "state");
  for (unsigned at = 0; state && at < sizeof STATES / sizeof *STATES; at++)
    if (strcmp(state, STATES[at]) == 0) return *status = at, true;
  return qrmi_fail(failure, "internal", "the task is \"%s\", which this libqrmi does not know.", state ? state : "");
}

/* Frees `task`, which is NULL after a failure. */
static QrmiReturnCode give_state(const QrmiQuantumResource *resource, json_t *task, QrmiTaskStatus *status,
                                 struct qrmi_failure *failure) {
  bool is_read = task && read_state(task, status, failure);
  json_decref(task);
  /* Upstream has no queue for this type, and its programs poll only for as long as a task is running. */
  if (is_read && *status == QRMI_TASK_STATUS_QUEUED && resource->type->value == QRMI_RESOURCE_TYPE_IBM_QUANTUM_SYSTEM)
    *status = QRMI_TASK_STATUS_RUNNING;
  return is_read ? QRMI_RETURN_CODE_SUCCESS : qrmi_report(failure);
}

QrmiReturnCode qrmi_resource_task_status(QrmiQuantumResource *resource, const char *task_id, QrmiTaskStatus *status) {
  if (!GIVEN(resource) || !TEXT(task_id) || !GIVEN(status)) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  json_t *task = ask(resource, task_id, &(struct qrmi_call){.op = "task.status"}, &failure);
  QrmiReturnCode outcome = give_state(resource, task, status, &failure);
  /* Upstream's long poll hides a short queue from programs that poll only for as long as a task is running. */
  bool waits = outcome == QRMI_RETURN_CODE_SUCCESS && *status == QRMI_TASK_STATUS_QUEUED &&
               resource->type->value == QRMI_RESOURCE_TYPE_IQM_SERVER;
  return waits ? qrmi_resource_task_wait(resource, task_id, IQM_POLL_MS, status) : outcome;
}

QrmiReturnCode qrmi_resource_task_wait(QrmiQuantumResource *resource, const char *task_id, int64_t timeout_ms,
                                       QrmiTaskStatus *status) {
  if (!GIVEN(resource) || !TEXT(task_id) || !GIVEN(status)) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  struct qrmi_call wait = {.op = "task.wait", .is_resumable = true};
  if (timeout_ms > 0) wait.deadline = qrmi_deadline_in(timeout_ms);
  json_t *task = timeout_ms == 0 ? NULL : ask(resource, task_id, &wait, &failure);
  if (timeout_ms == 0 || (wait.is_unanswered && wait.deadline && qrmi_ms_until(wait.deadline) == 0)) {
    struct qrmi_call look = {.op = "task.status", .deadline = qrmi_deadline_in(LAST_LOOK_MS)};
    task = ask(resource, task_id, &look, &failure);
  }
  return give_state(resource, task, status, &failure);
}

static bool has_completed(QrmiQuantumResource *resource, const char *id, struct qrmi_failure *failure) {
  json_t *task = ask(resource, id, &(struct qrmi_call){.op = "task.status"}, failure);
  json_t *notices = json_object_get(task, "notices");
  for (size_t at = 0; at < json_array_size(notices); at++) {
    const char *notice = json_string_value(json_array_get(notices, at));
    if (notice) qrmi_log(QRMI_WARN, "task %s: %s", id, notice);
  }
  QrmiTaskStatus status = QRMI_TASK_STATUS_QUEUED;
  if (task && read_state(task, &status, failure) && status != QRMI_TASK_STATUS_COMPLETED) {
    const char *reason = qrmi_text_of(json_object_get(task, "error"), "message");
    const char *progress = qrmi_text_of(task, "progress");
    if (reason) qrmi_fail(failure, "task_not_ready", "task %s has no result: %s", id, reason);
    else
      qrmi_fail(failure, "task_not_ready", "task %s has no result yet: it is %s.", id,
                progress ? progress : STATES[status]);
  }
  json_decref(task);
  return status == QRMI_TASK_STATUS_COMPLETED;
}

QrmiReturnCode qrmi_resource_task_result(QrmiQuantumResource *resource, const char *task_id, char **result) {
  if (!GIVEN(resource) || !TEXT(task_id) || !GIVEN(result)) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  char *frame = NULL;
  if (!has_completed(resource, task_id, &failure) ||
      !qrmi_has_come(ask(resource, task_id, &(struct qrmi_call){.op = "task.result", .frame = &frame}, &failure)))
    return qrmi_report(&failure);
  if (!frame) {
    qrmi_fail(&failure, "internal", "the result of task %s did not come as text, or memory ran out.", task_id);
    return qrmi_report(&failure);
  }
  *result = frame;
  return QRMI_RETURN_CODE_SUCCESS;
}

QrmiReturnCode qrmi_resource_task_logs(QrmiQuantumResource *resource, const char *task_id, char **logs) {
  if (!GIVEN(resource) || !TEXT(task_id) || !GIVEN(logs)) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  json_t *answer = ask(resource, task_id, &(struct qrmi_call){.op = "task.logs"}, &failure);
  if (!answer) return qrmi_report(&failure);
  const char *text = qrmi_text_of(answer, "text");
  QrmiReturnCode outcome = qrmi_give_text(text ? text : "", logs);
  json_decref(answer);
  return outcome;
}

QrmiReturnCode qrmi_resource_task_stop(QrmiQuantumResource *resource, const char *task_id) {
  if (!GIVEN(resource) || !TEXT(task_id)) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  struct qrmi_call cancel = {.op = "task.cancel", .is_insistent = true},
                   wait = {.op = "task.wait", .is_resumable = true};
  if (!qrmi_has_come(ask(resource, task_id, &cancel, &failure))) return qrmi_report(&failure);
  wait.deadline = qrmi_deadline_in(STOP_MS);
  if (!qrmi_has_come(ask(resource, task_id, &wait, &failure)))
    qrmi_log(QRMI_WARN, "task %s has been told to stop, but has not been seen to end.", task_id);
  return QRMI_RETURN_CODE_SUCCESS;
}
