/*
 * Calls qrmi.h as its input says. A line is ["TAG", "command", arguments...], and is answered by a line with `tag`,
 * `code`, and `value` or `error`. A tag that begins with & runs in a thread of its own. A resource is a number.
 */
#define _GNU_SOURCE
#include <jansson.h>
#include <pthread.h>
#include <qrmi.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static QrmiQuantumResource *resources[64];
static int resource_count;

#define IS(name) (strcmp(command, name) == 0)
#define ARG(at) json_array_get(line, (at) + 2)
#define TEXT(at) ((char *)json_string_value(ARG(at)))
#define NUMBER(at) json_integer_value(ARG(at))
#define TRY(call) \
  if ((call) != QRMI_RETURN_CODE_SUCCESS) return NULL

static void say(json_t *line) {
  char *text = json_dumps(line, 0);
  printf("%s\n", text);
  fflush(stdout);
  free(text);
  json_decref(line);
}

static json_t *taken(char *text) {
  json_t *value = text ? json_string(text) : json_null();
  qrmi_string_free(text);
  return value;
}

static json_t *kept(QrmiQuantumResource *resource) {
  if (!resource) return NULL;
  resources[resource_count] = resource;
  return json_integer(resource_count++);
}

static QrmiConfigMap map_of(json_t *object, QrmiKeyValue *pairs) {
  QrmiConfigMap map = {pairs, 0};
  const char *key;
  json_t *value;
  json_object_foreach (object, key, value)
    pairs[map.length++] = (QrmiKeyValue){(char *)key, (char *)json_string_value(value)};
  return map;
}

static json_t *ids_of(QrmiQuantumResources *list) {
  json_t *ids = json_array();
  for (size_t at = 0; at < list->length; at++) {
    char *id;
    QrmiResourceType type;
    qrmi_resource_id(list->resources[at], &id);
    qrmi_resource_type(list->resources[at], &type);
    json_array_append_new(ids, json_pack("[o, o]", taken(id), taken((char *)qrmi_config_resource_type_to_str(type))));
  }
  return ids;
}

static json_t *read_config(const char *path) {
  QrmiConfig *config = qrmi_config_load(path);
  size_t count;
  char **names;
  if (!config) return NULL;
  TRY(qrmi_config_resource_names_get(config, &count, &names));
  json_t *all = json_array();
  for (size_t at = 0; at < count; at++) {
    QrmiResourceDef *def = qrmi_config_resource_def_get(config, names[at]);
    json_t *variables = json_object();
    for (QrmiKeyValue *pair = def->environments.variables;
         pair < def->environments.variables + def->environments.length; pair++)
      json_object_set_new(variables, pair->key, json_string(pair->value));
    json_array_append_new(all, json_pack("[s, i, b, o]", def->name, def->type, def->is_dynamic, variables));
    qrmi_config_resource_def_free(def);
  }
  qrmi_string_array_free(count, names);
  qrmi_config_free(config);
  return all;
}

/* What is not reported shows as the code that was returned for it. */
static json_t *read_status(QrmiQuantumResource *qpu) {
  QrmiResourceStatus *status;
  QrmiResourceStatusCode code;
  QrmiResourceCapacity *capacity = NULL;
  QrmiReturnCode lack;
  bool flag;
  uint64_t count;
  TRY(qrmi_resource_is_accessible(qpu, &flag));
  TRY(qrmi_resource_status(qpu, &status));
  TRY(qrmi_resource_status_code(status, &code));
  json_t *all = json_pack("{s:b, s:s, s:o}", "accessible", flag, "status", qrmi_resource_status_code_to_string(code),
                          "reason", taken(qrmi_resource_status_reason(status)));
#define FIELD(name, out, value) \
  json_object_set_new(all, #name, (lack = qrmi_resource_status_##name(status, out)) ? json_sprintf("%d", lack) : value)
  FIELD(healthy, &flag, json_boolean(flag));
  FIELD(busy, &flag, json_boolean(flag));
  FIELD(pending_job_count, &count, json_integer(count));
  FIELD(capacity, &capacity, json_pack("[I, I]", capacity->available_slots, capacity->max_slots));
  qrmi_resource_capacity_free(capacity);
  qrmi_resource_status_free(status);
  return all;
}

static json_t *read_metadata(QrmiQuantumResource *qpu) {
  QrmiResourceMetadata *metadata;
  size_t count;
  char **keys;
  TRY(qrmi_resource_metadata(qpu, &metadata));
  TRY(qrmi_resource_metadata_keys(metadata, &count, &keys));
  json_t *all = json_object();
  for (size_t at = 0; at < count; at++)
    json_object_set_new(all, keys[at], taken(qrmi_resource_metadata_value(metadata, keys[at])));
  qrmi_string_array_free(count, keys);
  qrmi_resource_metadata_free(metadata);
  return all;
}

static json_t *ask_provider(const char *command, json_t *line) {
  QrmiKeyValue pairs[32];
  QrmiConfigMap map = map_of(ARG(1), pairs);
  QrmiResourceProvider *provider = qrmi_provider_new(NUMBER(0), &map);
  QrmiQuantumResources list;
  QrmiQuantumResource *first;
  json_t *value = NULL;
  if (!provider) return NULL;
  if (IS("least_busy") && !qrmi_provider_least_busy(provider, TEXT(2), &first))
    value = first ? kept(first) : json_null();
  if (IS("offers") && !qrmi_provider_resources(provider, TEXT(2), &list))
    value = ids_of(&list), qrmi_provider_resources_free(&list);
  qrmi_provider_free(provider);
  return value;
}

static QrmiPayload payload_of(json_t *line) {
  QrmiPayload payload = {.tag = NUMBER(1)};
  if (payload.tag == QRMI_PAYLOAD_PASQAL_CLOUD)
    payload.PASQAL_CLOUD = (QrmiPayload_PasqalCloud_Body){TEXT(2), NUMBER(3)};
  else if (payload.tag == QRMI_PAYLOAD_IQM_SERVER)
    payload.IQM_SERVER = (QrmiPayload_IQMServer_Body){TEXT(2), TEXT(3), NUMBER(4), TEXT(5)};
  else payload.QISKIT_PRIMITIVE = (QrmiPayload_QiskitPrimitive_Body){TEXT(2), TEXT(3)};
  return payload;
}

static json_t *use(const char *command, json_t *line) {
  QrmiQuantumResource *qpu = resources[NUMBER(0)];
  QrmiPayload payload = payload_of(line);
  QrmiTaskStatus state;
  char *text;
  if (IS("free_last")) return json_integer(qrmi_resource_free(resources[--resource_count]));
  if (IS("status")) return read_status(qpu);
  if (IS("metadata")) return read_metadata(qpu);
  if (IS("release")) return qrmi_resource_release(qpu, TEXT(1)) ? NULL : json_null();
  if (IS("stop")) return qrmi_resource_task_stop(qpu, TEXT(1)) ? NULL : json_null();
  if (IS("state")) return qrmi_resource_task_status(qpu, TEXT(1), &state) ? NULL : json_integer(state);
  if (IS("wait"))
    return qrmi_resource_task_wait(qpu, TEXT(1), ARG(2) ? NUMBER(2) : -1, &state) ? NULL : json_integer(state);
  if (IS("id")) return qrmi_resource_id(qpu, &text) ? NULL : taken(text);
  if (IS("target")) return qrmi_resource_target(qpu, &text) ? NULL : taken(text);
  if (IS("acquire")) return qrmi_resource_acquire(qpu, &text) ? NULL : taken(text);
  if (IS("start")) return qrmi_resource_task_start(qpu, &payload, &text) ? NULL : taken(text);
  if (IS("result")) return qrmi_resource_task_result(qpu, TEXT(1), &text) ? NULL : taken(text);
  if (IS("logs")) return qrmi_resource_task_logs(qpu, TEXT(1), &text) ? NULL : taken(text);
  abort();
}

static void on_log(const char *level, const char *target, const char *message) {
  say(json_pack("{s:[s, s, s]}", "log", level, target, message));
}

static void on_signal(int number) { exit(number); }

/* After "fork" the child reads on, and gives its parent's id. The parent then does nothing more, so that it can only be
 * killed. */
static json_t *split(void) {
  if (fork() == 0) return json_integer(getppid());
  for (;;) pause();
}

static json_t *perform(const char *command, json_t *line) {
  QrmiKeyValue pairs[32];
  QrmiConfigMap map = map_of(ARG(2), pairs);
  QrmiQuantumResources list;
  if (IS("new"))
    return kept(ARG(2) ? qrmi_resource_new_from_config(TEXT(0), NUMBER(1), &map)
                       : qrmi_resource_new(TEXT(0), NUMBER(1)));
  if (IS("config")) return read_config(TEXT(0));
  if (IS("offers") || IS("least_busy")) return ask_provider(command, line);
  if (IS("setenv")) return json_integer(TEXT(1) ? setenv(TEXT(0), TEXT(1), 1) : unsetenv(TEXT(0)));
  if (IS("log")) return json_integer(qrmi_log_callback_set(NUMBER(0) ? on_log : NULL));
  if (IS("exit_on_signal")) return signal(SIGUSR1, on_signal), json_null();
  if (IS("fork")) return split();
  if (!IS("job")) return use(command, line);
  TRY(qrmi_service_resources(&list));
  json_t *ids = ids_of(&list);
  qrmi_service_resources_free(&list);
  return ids;
}

static void *answer(void *line) {
  json_t *tag = json_array_get(line, 0), *value = perform(json_string_value(json_array_get(line, 1)), line);
  if (value) say(json_pack("{s:O, s:i, s:o}", "tag", tag, "code", 0, "value", value));
  else
    say(json_pack("{s:O, s:i, s:o}", "tag", tag, "code", qrmi_get_last_error_kind(), "error",
                  taken(qrmi_get_last_error())));
  json_decref(line);
  return NULL;
}

int main(void) {
  static pthread_t threads[64];
  int thread_count = 0;
  char *text = NULL;
  for (size_t size = 0; getline(&text, &size, stdin) > 0;) {
    json_t *line = json_loads(text, 0, NULL);
    if (*json_string_value(json_array_get(line, 0)) == '&')
      pthread_create(&threads[thread_count++], NULL, answer, line);
    else answer(line);
  }
  free(text);
  while (thread_count > 0) pthread_join(threads[--thread_count], NULL);
  while (resource_count > 0) qrmi_resource_free(resources[--resource_count]);
  return 0;
}
