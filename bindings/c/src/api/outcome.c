#include "outcome.h"

#include <string.h>

#include "log.h"

/* The last three are the library's own. Any other is QRMI_RETURN_CODE_ERROR. */
static const struct {
  const char *code;
  QrmiReturnCode kind;
} KINDS[] = {
    {"missing_variable", QRMI_RETURN_CODE_ENV_VAR_NOT_SET_ERROR},
    {"unsupported_type", QRMI_RETURN_CODE_UNSUPPORTED_RESOURCE_TYPE_ERROR},
    {"unsupported_payload", QRMI_RETURN_CODE_UNSUPPORTED_PAYLOAD_ERROR},
    {"task_not_ready", QRMI_RETURN_CODE_TASK_NOT_READY_ERROR},
    {"missing_key", QRMI_RETURN_CODE_MISSING_CONFIG_KEY_ERROR},
    {"invalid_input", QRMI_RETURN_CODE_INVALID_INPUT_ERROR},
    {"limit_exceeded", QRMI_RETURN_CODE_INVALID_INPUT_ERROR},
    {"bad_request", QRMI_RETURN_CODE_INVALID_INPUT_ERROR},
    {"vendor_refused", QRMI_RETURN_CODE_INVALID_INPUT_ERROR},
    {"unknown_resource", QRMI_RETURN_CODE_RESOURCE_NOT_FOUND_ERROR},
    {"unknown_task", QRMI_RETURN_CODE_TASK_NOT_FOUND_ERROR},
    {"authentication_failed", QRMI_RETURN_CODE_AUTHENTICATION_FAILED_ERROR},
    {"invalid_config", QRMI_RETURN_CODE_INVALID_CONFIG_ERROR},
    {"endpoint_not_allowed", QRMI_RETURN_CODE_INVALID_CONFIG_ERROR},
    {"null_pointer", QRMI_RETURN_CODE_NULL_POINTER_ERROR},
    {"unparsable", QRMI_RETURN_CODE_PARSE_ERROR},
    {"unreported", QRMI_RETURN_CODE_UNSUPPORTED_FUNCTION_ERROR},
};

static _Thread_local struct qrmi_failure last;

char *qrmi_get_last_error(void) { return last.code[0] ? strdup(last.message) : NULL; }

QrmiReturnCode qrmi_get_last_error_kind(void) {
  for (size_t at = 0; at < sizeof KINDS / sizeof *KINDS; at++)
    if (qrmi_failure_is(&last, KINDS[at].code)) return KINDS[at].kind;
  return QRMI_RETURN_CODE_ERROR;
}

static QrmiReturnCode report_at(enum qrmi_level level, const struct qrmi_failure *failure) {
  /* First, since the callback's own calls may fail too. */
  qrmi_log(level, "%s", failure->message);
  last = *failure;
  return qrmi_get_last_error_kind();
}

QrmiReturnCode qrmi_report(const struct qrmi_failure *failure) { return report_at(QRMI_ERROR, failure); }

QrmiReturnCode qrmi_report_quietly(const struct qrmi_failure *failure) { return report_at(QRMI_DEBUG, failure); }

static bool refuse(const char *code, const char *function, const char *name, const char *fault) {
  struct qrmi_failure failure;
  qrmi_fail(&failure, code, "%s: %s is %s.", function, name, fault);
  qrmi_report(&failure);
  return false;
}

bool qrmi_is_given(const void *argument, const char *name, const char *function) {
  return argument || refuse("null_pointer", function, name, "NULL");
}

bool qrmi_is_text(const char *argument, const char *name, const char *function) {
  return qrmi_is_given(argument, name, function) &&
         (qrmi_is_utf8(argument) || refuse("invalid_input", function, name, "not UTF-8"));
}

bool qrmi_is_utf8(const char *text) {
  json_t *checked = json_string(text);
  bool is_valid = checked != NULL;
  json_decref(checked);
  return is_valid;
}

void *qrmi_allocate(size_t count, size_t size) {
  struct qrmi_failure failure;
  void *memory = calloc(count ? count : 1, size);
  if (memory) return memory;
  qrmi_fail_for_memory(&failure);
  qrmi_report(&failure);
  return NULL;
}

char *qrmi_copy(const char *text) {
  char *copy = qrmi_allocate(strlen(text) + 1, 1);
  return copy ? strcpy(copy, text) : NULL;
}

QrmiReturnCode qrmi_give_text(const char *text, char **out) {
  char *copy = qrmi_copy(text);
  if (!copy) return qrmi_get_last_error_kind();
  *out = copy;
  return QRMI_RETURN_CODE_SUCCESS;
}

QrmiReturnCode qrmi_give_keys(json_t *object, size_t *count, char ***out) {
  char **keys = qrmi_allocate(json_object_size(object), sizeof *keys);
  if (!keys) return qrmi_get_last_error_kind();
  size_t copied = 0;
  for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at)) {
    if ((keys[copied++] = qrmi_copy(json_object_iter_key(at)))) continue;
    qrmi_string_array_free(copied, keys);
    return qrmi_get_last_error_kind();
  }
  *count = copied;
  *out = keys;
  return QRMI_RETURN_CODE_SUCCESS;
}

QrmiReturnCode qrmi_string_free(char *text) {
  QrmiReturnCode outcome = qrmi_freeing(text);
  free(text);
  return outcome;
}

QrmiReturnCode qrmi_string_array_free(size_t size, char *array[]) {
  QrmiReturnCode outcome = qrmi_freeing(array);
  for (size_t at = 0; array && at < size; at++) free(array[at]);
  free(array);
  return outcome;
}
