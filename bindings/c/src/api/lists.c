/* The resources of a job, and those of an account. */
#include <string.h>

#include "locate.h"
#include "log.h"
#include "variables.h"

/* The name under which an account's settings are checked. */
static const char ACCOUNT[] = "provider";

struct QrmiResourceProvider {
  const struct qrmi_type *type;
  json_t *config;
};

QrmiReturnCode qrmi_provider_resources_free(QrmiQuantumResources *resources) {
  if (!resources) return QRMI_RETURN_CODE_NULL_POINTER_ERROR;
  for (size_t at = 0; resources->resources && at < resources->length; at++)
    qrmi_resource_free(resources->resources[at]);
  free(resources->resources);
  *resources = (QrmiQuantumResources){0};
  return QRMI_RETURN_CODE_SUCCESS;
}

QrmiReturnCode qrmi_service_resources_free(QrmiQuantumResources *resources) {
  return qrmi_provider_resources_free(resources);
}

/* Takes `resource`, which is NULL after a failure. */
static bool append(QrmiQuantumResources *list, QrmiQuantumResource *resource, struct qrmi_failure *failure) {
  if (!resource) return false;
  QrmiQuantumResource **longer = realloc(list->resources, (list->length + 1) * sizeof *longer);
  if (!longer) return qrmi_resource_free(resource), qrmi_fail_for_memory(failure);
  list->resources = longer;
  longer[list->length++] = resource;
  return true;
}

static QrmiReturnCode give(bool is_whole, QrmiQuantumResources list, QrmiQuantumResources *out,
                           const struct qrmi_failure *failure) {
  if (!is_whole) return qrmi_provider_resources_free(&list), qrmi_report(failure);
  *out = list;
  return QRMI_RETURN_CODE_SUCCESS;
}

/* The items of one of the job's two lists, which has two spellings. */
static json_t *read_list(const char *name, const char *older, struct qrmi_failure *failure) {
  const char *text = getenv(name) ? getenv(name) : getenv(older);
  /* Our own lists always have commas. */
  bool is_ours = text && getenv(older) && strcmp(text, getenv(older)) == 0 && getenv("SLURM_QPU_NAMES");
  const char *delimiter = is_ours ? NULL : qrmi_variable("QRMI_LIST_DELIMITER");
  if (!delimiter) delimiter = ",";
  if (!text)
    return qrmi_fail(failure, "missing_variable",
                     "%s environment variable is not set. This program has no QPU: "
                     "add --qpu=NAME to sbatch, srun or salloc, or run it with `qrun hold`.",
                     name),
           NULL;
  json_t *items = json_array();
  for (const char *at = *text ? text : NULL; at;) {
    const char *next = strstr(at, delimiter), *end = next ? next : at + strlen(at);
    while (at < end && *at == ' ') at++;
    while (at < end && end[-1] == ' ') end--;
    if (json_array_append_new(items, json_stringn(at, (size_t)(end - at))) != 0)
      return json_decref(items), qrmi_fail(failure, "invalid_input", "the value of %s is not UTF-8.", name), NULL;
    at = next ? next + strlen(delimiter) : NULL;
  }
  return items;
}

static bool add_if_online(QrmiQuantumResources *list, const char *name, const char *type_name,
                          struct qrmi_failure *failure) {
  const struct qrmi_type *type = qrmi_type_named(type_name, failure);
  QrmiQuantumResource *resource = type ? qrmi_resource_open(name, type, NULL, failure) : NULL;
  if (!type || (!resource && qrmi_failure_is(failure, "unsupported_type"))) {
    qrmi_log(QRMI_WARN, "%s is left out: %s", name, failure->message);
    return true;
  }
  json_t *status = resource ? qrmi_resource_fetch_status(resource, failure) : NULL;
  bool is_known = status != NULL, is_online = is_known && qrmi_status_is_online(status);
  if (is_known && !is_online) {
    const char *reason = qrmi_text_of(status, "status_reason");
    qrmi_log(QRMI_WARN, "%s is left out: it is not online. %s", name, reason ? reason : "");
  }
  json_decref(status);
  if (is_online) return append(list, resource, failure);
  qrmi_resource_free(resource);
  return is_known;
}

static bool is_repeated(const json_t *items, size_t index) {
  for (size_t at = 0; at < index; at++)
    if (json_equal(json_array_get(items, at), json_array_get(items, index))) return true;
  return false;
}

QrmiReturnCode qrmi_service_resources(QrmiQuantumResources *resources) {
  if (!GIVEN(resources)) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  QrmiQuantumResources list = {0};
  json_t *names = read_list("QRMI_JOB_QPU_RESOURCES", "SLURM_JOB_QPU_RESOURCES", &failure);
  json_t *types = names ? read_list("QRMI_JOB_QPU_TYPES", "SLURM_JOB_QPU_TYPES", &failure) : NULL;
  size_t count = json_array_size(names);
  bool is_whole =
      types && (json_array_size(types) == count ||
                qrmi_fail(&failure, "invalid_config",
                          "QRMI_JOB_QPU_RESOURCES has %zu items and QRMI_JOB_QPU_TYPES %zu. Give each resource a type.",
                          count, json_array_size(types)));
  for (size_t at = 0; is_whole && at < count; at++) {
    const char *name = json_string_value(json_array_get(names, at)),
               *type = json_string_value(json_array_get(types, at));
    is_whole = is_repeated(names, at) || add_if_online(&list, name, type, &failure);
  }
  json_decref(names);
  json_decref(types);
  return give(is_whole, list, resources, &failure);
}

QrmiResourceProvider *qrmi_provider_new(QrmiResourceType type, const QrmiEnvironmentVariables *environments) {
  QrmiResourceProvider *provider = GIVEN(environments) ? qrmi_allocate(1, sizeof *provider) : NULL;
  if (!provider) return NULL;
  struct qrmi_failure failure;
  provider->type = qrmi_type_of(type, &failure);
  if (provider->type && provider->type->has_provider) provider->config = qrmi_config_from(environments, &failure);
  else if (provider->type)
    qrmi_fail(&failure, "unsupported_type", "the type %s has no provider. Only IBM's types have.",
              provider->type->name);
  /* It calls no vendor, and fails for a key that is missing. */
  QrmiQuantumResource *account =
      provider->config ? qrmi_resource_open(ACCOUNT, provider->type, provider->config, &failure) : NULL;
  if (account) return qrmi_resource_free(account), provider;
  qrmi_provider_free(provider);
  qrmi_report(&failure);
  return NULL;
}

QrmiReturnCode qrmi_provider_free(QrmiResourceProvider *provider) {
  if (!provider) return QRMI_RETURN_CODE_NULL_POINTER_ERROR;
  json_decref(provider->config);
  free(provider);
  return QRMI_RETURN_CODE_SUCCESS;
}

static QrmiReturnCode open_offers(const QrmiResourceProvider *provider, const char *filters, size_t most,
                                  QrmiQuantumResources *out) {
  struct qrmi_failure failure;
  QrmiQuantumResources list = {0};
  struct qrmi_service *service = qrmi_service_embedded(&failure);
  json_t *args = service ? qrmi_wish(NULL, provider->type, provider->config, &failure) : NULL;
  bool has_args = args && (!filters || json_object_set_new(args, "filters", json_string(filters)) == 0 ||
                           qrmi_fail_for_memory(&failure));
  json_t *names = has_args ? qrmi_service_ask(service, "provider.list", json_incref(args), &failure) : NULL;
  bool is_whole = names && (json_is_array(names) || qrmi_fail(&failure, "internal", "the service's answer is no list."));
  for (size_t at = 0; is_whole && at < json_array_size(names) && at < most; at++) {
    const char *name = json_string_value(json_array_get(names, at));
    is_whole =
        append(&list, qrmi_resource_open(name ? name : "", provider->type, provider->config, &failure), &failure);
  }
  json_decref(names);
  json_decref(args);
  return give(is_whole, list, out, &failure);
}

QrmiReturnCode qrmi_provider_resources(QrmiResourceProvider *provider, const char *filters,
                                       QrmiQuantumResources *resources) {
  if (!GIVEN(provider) || (filters && !TEXT(filters)) || !GIVEN(resources)) return qrmi_get_last_error_kind();
  return open_offers(provider, filters, SIZE_MAX, resources);
}

QrmiReturnCode qrmi_provider_least_busy(QrmiResourceProvider *provider, const char *filters,
                                        QrmiQuantumResource **resource) {
  if (!GIVEN(provider) || (filters && !TEXT(filters)) || !GIVEN(resource)) return qrmi_get_last_error_kind();
  QrmiQuantumResources list = {0};
  QrmiReturnCode outcome = open_offers(provider, filters, 1, &list);
  if (outcome == QRMI_RETURN_CODE_SUCCESS) *resource = list.length > 0 ? list.resources[0] : NULL;
  free(list.resources);
  return outcome;
}
