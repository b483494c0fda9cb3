#include "endpoint.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

enum { SCHEME_LENGTH = sizeof "ipc://" - 1 };

static bool has_port(const char *host) {
  const char *colon = strrchr(host, ':');
  if (!colon || colon == host || colon[1 + strspn(colon + 1, "0123456789")] != '\0') return false;
  long port = strtol(colon + 1, NULL, 10);
  return port >= 1 && port <= 65535;
}

static bool parse_tcp(const char *text, struct qrmi_endpoint *endpoint, struct qrmi_failure *failure) {
  const char *key = text + SCHEME_LENGTH;
  if (strspn(key, "0123456789abcdefABCDEF") != QRMI_KEY_DIGITS || key[QRMI_KEY_DIGITS] != '@')
    return qrmi_fail(failure, "invalid_config",
                     "%s lacks the service's key of 64 hex digits. Use tcp://KEY@HOST:PORT, as `qrun serve` prints it.",
                     text);
  for (size_t at = 0; at < QRMI_KEY_BYTES; at++)
    endpoint->key[at] = (uint8_t)strtoul((char[]){key[2 * at], key[2 * at + 1], '\0'}, NULL, 16);

  const char *host = key + QRMI_KEY_DIGITS + 1;
  int length = snprintf(endpoint->address, sizeof endpoint->address, "tcp://%s", host);
  if (!has_port(host) || length >= (int)sizeof endpoint->address)
    return qrmi_fail(failure, "invalid_config", "%s does not end in HOST:PORT.", text);
  endpoint->is_tcp = true;
  return true;
}

static bool parse_ipc(const char *text, struct qrmi_endpoint *endpoint, struct qrmi_failure *failure) {
  size_t length = strlen(text + SCHEME_LENGTH);
  size_t most = sizeof((struct sockaddr_un){0}.sun_path) - 1;
  if (length == 0 || length > most)
    return qrmi_fail(failure, "invalid_config", "the path in %s must have 1 to %zu characters.", text, most);
  snprintf(endpoint->address, sizeof endpoint->address, "%s", text);
  endpoint->is_tcp = false;
  return true;
}

bool qrmi_endpoint_parse(const char *text, struct qrmi_endpoint *endpoint, struct qrmi_failure *failure) {
  if (strncmp(text, "tcp://", SCHEME_LENGTH) == 0) return parse_tcp(text, endpoint, failure);
  if (strncmp(text, "ipc://", SCHEME_LENGTH) == 0) return parse_ipc(text, endpoint, failure);
  return qrmi_fail(failure, "invalid_config", "\"%s\" is neither ipc://PATH nor tcp://KEY@HOST:PORT.", text);
}
