/* What a resource says of itself: its name, its target and its metadata. */
#include <string.h>

#include "variables.h"

struct QrmiResourceMetadata {
  json_t *values;
};

/* IQM's names can have a colon, which is written as _ since a variable's name cannot. */
static char *name_of(const QrmiQuantumResource *resource) {
  char *name = qrmi_copy(resource->stem);
  char *last = name && resource->type->value == QRMI_RESOURCE_TYPE_IQM_SERVER ? strrchr(name, '_') : NULL;
  if (last) *last = ':';
  return name;
}

QrmiReturnCode qrmi_resource_id(QrmiQuantumResource *resource, char **id) {
  char *name = GIVEN(resource) && GIVEN(id) ? name_of(resource) : NULL;
  if (!name) return qrmi_get_last_error_kind();
  *id = name;
  return QRMI_RETURN_CODE_SUCCESS;
}

QrmiReturnCode qrmi_resource_type(QrmiQuantumResource *resource, QrmiResourceType *type) {
  if (!GIVEN(resource) || !GIVEN(type)) return qrmi_get_last_error_kind();
  *type = resource->type->value;
  return QRMI_RETURN_CODE_SUCCESS;
}

QrmiReturnCode qrmi_resource_target(QrmiQuantumResource *resource, char **target) {
  if (!GIVEN(resource) || !GIVEN(target)) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  json_t *args = qrmi_resource_args(resource, &failure);
  if (args && resource->calibration) json_object_set_new(args, "calibration", json_string(resource->calibration));
  json_t *answer = args ? qrmi_service_ask(resource->service, "resource.target", args, &failure) : NULL;
  if (!answer) return qrmi_report(&failure);

  json_t *document = json_incref(json_object_get(answer, "document"));
  json_t *configuration = json_object_get(answer, "configuration");
  if (!document && !json_is_object(configuration)) {
    qrmi_fail(&failure, "internal", "the service's answer holds no target.");
    return json_decref(answer), qrmi_report(&failure);
  }
  if (!document)
    document = json_pack("{s:O, s:O?}", "configuration", configuration, "properties",
                         json_object_get(answer, "properties"));
  char *text = json_dumps(document, JSON_COMPACT | JSON_ENCODE_ANY);
  json_decref(document);
  json_decref(answer);
  if (!text) return qrmi_fail_for_memory(&failure), qrmi_report(&failure);
  *target = text;
  return QRMI_RETURN_CODE_SUCCESS;
}

QrmiReturnCode qrmi_resource_metadata(QrmiQuantumResource *resource, QrmiResourceMetadata **metadata) {
  char *name = GIVEN(resource) && GIVEN(metadata) ? name_of(resource) : NULL;
  QrmiResourceMetadata *made = name ? qrmi_allocate(1, sizeof *made) : NULL;
  if (made) {
    const char *at_vendor = qrmi_text_of(resource->info, "backend"), *key = resource->type->token_key;
    bool is_iqms = resource->type->value == QRMI_RESOURCE_TYPE_IQM_SERVER;
    made->values = json_pack("{s:s}", "backend_name", at_vendor && !is_iqms ? at_vendor : name);
    qrmi_lock();
    const char *token = resource->token[0] ? resource->token : qrmi_handed_token(resource);
    if (key && token) json_object_set_new(made->values, key, json_string(token));
    qrmi_unlock();
    *metadata = made;
  }
  free(name);
  return made ? QRMI_RETURN_CODE_SUCCESS : qrmi_get_last_error_kind();
}

QrmiReturnCode qrmi_resource_metadata_free(QrmiResourceMetadata *metadata) {
  if (!metadata) return QRMI_RETURN_CODE_NULL_POINTER_ERROR;
  json_decref(metadata->values);
  free(metadata);
  return QRMI_RETURN_CODE_SUCCESS;
}

QrmiReturnCode qrmi_resource_metadata_keys(QrmiResourceMetadata *metadata, size_t *count, char **keys[]) {
  if (!GIVEN(metadata) || !GIVEN(count) || !GIVEN(keys)) return qrmi_get_last_error_kind();
  return qrmi_give_keys(metadata->values, count, keys);
}

char *qrmi_resource_metadata_value(QrmiResourceMetadata *metadata, const char *key) {
  const char *value = GIVEN(metadata) && TEXT(key) ? qrmi_text_of(metadata->values, key) : NULL;
  return value ? qrmi_copy(value) : NULL;
}
