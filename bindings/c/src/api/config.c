/* qrmi_config.json, for programs that read it themselves. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "message.h"
#include "outcome.h"
#include "saved.h"
#include "types.h"

#define FORM "{\"resources\": [{\"name\": \"...\", \"type\": \"...\", \"environment\": {...}}]}"

struct QrmiConfig {
  /* The checked entries, by name. */
  json_t *entries;
};

/* Outside strings, where it can only be meant as a space. */
static void soften_spaces(char *text) {
  bool is_in_string = false;
  for (char *at = text; *at; at++) {
    if (*at == '"') is_in_string = !is_in_string;
    else if (*at == '\\' && at[1]) at++;
    else if (!is_in_string && strncmp(at, QRMI_HARD_SPACE, 2) == 0) memset(at, ' ', 2);
  }
}

static json_t *parse(const char *filename, char *text, struct qrmi_failure *failure) {
  json_error_t error;
  soften_spaces(text);
  json_t *document = json_loads(text, JSON_DECODE_INT_AS_REAL, &error);
  if (document) return document;
  /* What it quotes may be a key. */
  char *quote = strstr(error.text, " near '");
  bool is_curly = quote && (strstr(quote, "'\xe2\x80\x9c") || strstr(quote, "'\xe2\x80\x9d"));
  if (quote) *quote = '\0';
  qrmi_fail(failure, "unparsable", "%s:%d:%d: not JSON: %s.%s", filename, error.line, error.column, error.text,
            is_curly ? " Replace the curly quotes with plain ones." : "");
  return NULL;
}

/* Gives `name` the value of whichever key is that in another case. */
static bool lower_key(const char *filename, json_t *object, const char *name, struct qrmi_failure *failure) {
  const char *key, *found = NULL;
  json_t *value;
  json_object_foreach (object, key, value) {
    if (strcasecmp(key, name) != 0) continue;
    if (found)
      return qrmi_fail(failure, "invalid_config", "%s: \"%s\" is given twice, in two letter cases.", filename, key);
    found = key;
  }
  return !found || json_object_set(object, name, json_object_get(object, found)) == 0 || qrmi_fail_for_memory(failure);
}

/* A description may be in any code page, and what a program is given may not. */
static bool check_encoding(const char *filename, const char *text, json_t *entry, struct qrmi_failure *failure) {
  const char *key, *doubtful = qrmi_text_of(entry, "name");
  json_t *value;
  json_object_foreach (json_object_get(entry, "environment"), key, value) {
    if (!strstr(doubtful, QRMI_DOUBT)) doubtful = strstr(key, QRMI_DOUBT) ? key : json_string_value(value);
  }
  if (!strstr(doubtful, QRMI_DOUBT) || !strstr(text, QRMI_DOUBT)) return true;
  const char *at = strstr(text, doubtful);
  return qrmi_fail_for_doubt(failure, filename, text, at ? at : strstr(text, QRMI_DOUBT));
}

static bool check_entry(const char *filename, size_t index, json_t *entry, struct qrmi_failure *failure) {
  static const char *const KEYS[] = {"name", "type", "environment", "is_dynamic"};
  for (size_t at = 0; at < sizeof KEYS / sizeof *KEYS; at++)
    if (!lower_key(filename, entry, KEYS[at], failure)) return false;
  const char *name = qrmi_text_of(entry, "name"), *type = qrmi_text_of(entry, "type"), *key;
  json_t *environment = json_object_get(entry, "environment"), *is_dynamic = json_object_get(entry, "is_dynamic"),
         *value;
  if (!name || !type || (environment && !json_is_object(environment)))
    return qrmi_fail(failure, "invalid_config", "%s: resource %zu lacks the form " FORM ".", filename, index + 1);
  if (is_dynamic && !json_is_boolean(is_dynamic))
    return qrmi_fail(failure, "invalid_config", "%s: is_dynamic of %s must be true or false.", filename, name);
  json_object_foreach (environment, key, value) {
    if (!json_is_string(value))
      return qrmi_fail(failure, "invalid_config", "%s: %s of %s must be text, in quotes.", filename, key, name);
  }
  struct qrmi_failure why;
  return qrmi_type_named(type, &why) || qrmi_fail(failure, "invalid_config", "%s: %s: %s", filename, name, why.message);
}

static json_t *read_entries(const char *filename, struct qrmi_failure *failure) {
  char *text = qrmi_saved_text(filename, failure);
  json_t *document = text ? parse(filename, text, failure) : NULL;
  bool is_good = document && lower_key(filename, document, "resources", failure);
  json_t *list = json_object_get(document, "resources"), *entries = json_object();
  if (is_good && !json_is_array(list))
    is_good = qrmi_fail(failure, "invalid_config", "%s lacks the form " FORM ".", filename);
  for (size_t at = 0; is_good && at < json_array_size(list); at++) {
    json_t *entry = json_array_get(list, at);
    is_good = check_entry(filename, at, entry, failure) && check_encoding(filename, text, entry, failure) &&
              (json_object_set(entries, qrmi_text_of(entry, "name"), entry) == 0 || qrmi_fail_for_memory(failure));
  }
  json_decref(document);
  free(text);
  if (is_good) return entries;
  json_decref(entries);
  return NULL;
}

QrmiConfig *qrmi_config_load(const char *filename) {
  QrmiConfig *config = GIVEN(filename) ? qrmi_allocate(1, sizeof *config) : NULL;
  struct qrmi_failure failure;
  if (!config || (config->entries = read_entries(filename, &failure))) return config;
  free(config);
  qrmi_report(&failure);
  return NULL;
}

QrmiReturnCode qrmi_config_free(QrmiConfig *config) {
  QrmiReturnCode outcome = qrmi_freeing(config);
  if (config) json_decref(config->entries);
  free(config);
  return outcome;
}

QrmiReturnCode qrmi_config_resource_names_get(QrmiConfig *config, size_t *count, char **names[]) {
  if (!GIVEN(config) || !GIVEN(count) || !GIVEN(names)) return qrmi_get_last_error_kind();
  return qrmi_give_keys(config->entries, count, names);
}

static bool copy_variables(json_t *environment, QrmiEnvironmentVariables *copy) {
  const char *key;
  json_t *value;
  if (!(copy->variables = qrmi_allocate(json_object_size(environment), sizeof *copy->variables))) return false;
  json_object_foreach (environment, key, value) {
    QrmiKeyValue *pair = &copy->variables[copy->length++];
    if (!(pair->key = qrmi_copy(key)) || !(pair->value = qrmi_copy(json_string_value(value)))) return false;
  }
  return true;
}

QrmiResourceDef *qrmi_config_resource_def_get(QrmiConfig *config, const char *resource_id) {
  if (!GIVEN(config) || !TEXT(resource_id)) return NULL;
  struct qrmi_failure failure;
  json_t *entry = json_object_get(config->entries, resource_id);
  if (!entry) {
    qrmi_fail(&failure, "unknown_resource", "the config has no resource \"%s\".", resource_id);
    qrmi_report_quietly(&failure);
    return NULL;
  }
  QrmiResourceDef *definition = qrmi_allocate(1, sizeof *definition);
  if (!definition) return NULL;
  definition->type = qrmi_type_named(qrmi_text_of(entry, "type"), &failure)->value;
  definition->is_dynamic = json_is_true(json_object_get(entry, "is_dynamic"));
  definition->name = qrmi_copy(resource_id);
  if (definition->name && copy_variables(json_object_get(entry, "environment"), &definition->environments))
    return definition;
  qrmi_config_resource_def_free(definition);
  return NULL;
}

QrmiReturnCode qrmi_config_resource_def_free(QrmiResourceDef *definition) {
  if (!definition) return QRMI_RETURN_CODE_NULL_POINTER_ERROR;
  for (size_t at = 0; at < definition->environments.length; at++) {
    free(definition->environments.variables[at].key);
    free(definition->environments.variables[at].value);
  }
  free(definition->environments.variables);
  free(definition->name);
  free(definition);
  return QRMI_RETURN_CODE_SUCCESS;
}
