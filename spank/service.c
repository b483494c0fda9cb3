#include "service.h"

#include <qrmi_client.h>

#include "environment.h"
#include "lazy_zmq.h"
#include "problem.h"

/* Lets libqrmi give up first, since it knows more of the cause. */
enum { GRACE_MS = 2000 };

struct errand {
  const struct settings *settings;
  struct call call;
};

static json_t *ask(qrmi_client *client, const struct errand *errand, int timeout_ms) {
  const struct call *call = &errand->call;
  const char *result = qrmi_client_call(client, call->op, json_dumps(call->args, JSON_COMPACT), timeout_ms);
  if (!result) return problem_set("%s", qrmi_client_error_message(client)), NULL;
  /* This refuses a NUL, which would cut a variable short. */
  json_t *parsed = json_loads(result, JSON_DECODE_ANY, NULL);
  if (!parsed) service_misunderstood(errand->settings);
  return parsed;
}

static bool add_variables(const struct call *call, const json_t *wanted) {
  json_t *variables = json_object();
  for (size_t at = 0; at < json_array_size(wanted); at++) {
    const char *name = json_string_value(json_array_get(wanted, at));
    const char *value = name ? environment_get(call->environment, name) : NULL;
    if (value && *value && json_object_set_new(variables, name, json_string(value)) != 0)
      return problem_set("the value of %s is not UTF-8.", name);
  }
  return json_object_set_new(call->args, "variables", variables) == 0;
}

static json_t *converse(const void *input) {
  const struct errand *errand = input;
  const struct settings *settings = errand->settings;
  qrmi_deadline deadline = qrmi_deadline_in(settings->timeout_ms);
  if (!lazy_zmq_load()) return NULL;

  qrmi_client *client = qrmi_client_new(settings->endpoint, settings->munge_socket);
  json_t *result = ask(client, errand, settings->timeout_ms);
  json_t *wanted = json_object_get(result, "wants");
  if (!wanted) return result;
  return add_variables(&errand->call, wanted) ? ask(client, errand, qrmi_ms_until(deadline)) : NULL;
}

bool service_begin(struct child *child, const struct settings *settings, struct call call) {
  if (!call.args) return problem_set("the job's request for QPUs is not UTF-8.");
  bool has_begun = child_start(child, "the call to the service", converse, &(struct errand){settings, call}, call.user);
  json_decref(call.args);
  return has_begun;
}

json_t *service_answer(const struct child *child, const struct settings *settings) {
  return child_finish(child, qrmi_deadline_in(settings->timeout_ms + GRACE_MS));
}

json_t *service_call(const struct settings *settings, struct call call) {
  struct child child;
  return service_begin(&child, settings, call) ? service_answer(&child, settings) : NULL;
}

bool service_misunderstood(const struct settings *settings) {
  return problem_set("cannot understand the answer from %s. Is it a QRMI service as new as this plugin?",
                     settings->endpoint);
}
