#ifndef QRMI_ENDPOINT_H
#define QRMI_ENDPOINT_H

#include <stdint.h>

#include "failure.h"

enum { QRMI_KEY_BYTES = 32, QRMI_KEY_DIGITS = 2 * QRMI_KEY_BYTES };

struct qrmi_endpoint {
  /* As ZeroMQ takes it, with no key. */
  char address[320];
  bool is_tcp;
  uint8_t key[QRMI_KEY_BYTES];
};

bool qrmi_endpoint_parse(const char *text, struct qrmi_endpoint *endpoint, struct qrmi_failure *failure);

#endif
