#include "types.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "outcome.h"

static const struct qrmi_type TYPES[] = {
    {QRMI_RESOURCE_TYPE_IBM_QUANTUM_SYSTEM, "ibm-quantum-system", "sampler", NULL, true},
    {QRMI_RESOURCE_TYPE_QISKIT_RUNTIME_SERVICE, "qiskit-runtime-service", "sampler", "session_id", true},
    {QRMI_RESOURCE_TYPE_IBM_QUANTUM_COMPUTE_SERVICE, "ibm-quantum-compute-service", "sampler", "session_id", true},
    {QRMI_RESOURCE_TYPE_PASQAL_CLOUD, "pasqal-cloud", "pulser", NULL, false},
    {QRMI_RESOURCE_TYPE_PASQAL_LOCAL, "pasqal-local", "pulser", NULL, false},
    {QRMI_RESOURCE_TYPE_ALICE_BOB_FELIS, "alice-bob-felis", NULL, NULL, false},
    {QRMI_RESOURCE_TYPE_IQM_SERVER, "iqm-server", "iqm", "acquisition_token", false},
    {QRMI_RESOURCE_TYPE_OQTOPUS, "oqtopus", NULL, NULL, false},
    {QRMI_RESOURCE_TYPE_SIMULATOR, "simulator", "sampler", NULL, false},
};
enum { COUNT = sizeof TYPES / sizeof *TYPES };

const struct qrmi_type *qrmi_type_of(QrmiResourceType value, struct qrmi_failure *failure) {
  for (size_t at = 0; at < COUNT; at++)
    if (TYPES[at].value == value) return &TYPES[at];
  qrmi_fail(failure, "unsupported_type", "%d is no QrmiResourceType.", (int)value);
  return NULL;
}

const struct qrmi_type *qrmi_type_named(const char *name, struct qrmi_failure *failure) {
  /* Its name in older releases of qiskit-community/qrmi. */
  if (strcasecmp(name, "direct-access") == 0) return qrmi_type_of(QRMI_RESOURCE_TYPE_IBM_QUANTUM_SYSTEM, failure);
  char known[256] = "";
  for (size_t at = 0; at < COUNT; at++) {
    if (strcasecmp(TYPES[at].name, name) == 0) return &TYPES[at];
    snprintf(known + strlen(known), sizeof known - strlen(known), "%s%s", at ? ", " : "", TYPES[at].name);
  }
  qrmi_fail(failure, "invalid_input", "there is no type of resource \"%s\". Use one of %s.", name, known);
  return NULL;
}

const char *qrmi_config_resource_type_to_str(QrmiResourceType type) {
  struct qrmi_failure failure;
  const struct qrmi_type *found = qrmi_type_of(type, &failure);
  if (found) return qrmi_copy(found->name);
  qrmi_report(&failure);
  return NULL;
}

QrmiReturnCode qrmi_config_resource_type_from_str(const char *text, QrmiResourceType *type) {
  if (!TEXT(text) || !GIVEN(type)) return qrmi_get_last_error_kind();
  struct qrmi_failure failure;
  const struct qrmi_type *found = qrmi_type_named(text, &failure);
  if (!found) return qrmi_report(&failure);
  *type = found->value;
  return QRMI_RETURN_CODE_SUCCESS;
}
