#ifndef QRMI_FAILURE_H
#define QRMI_FAILURE_H

#include <stdbool.h>

struct qrmi_failure {
  char code[64];
  char message[2048];
};

/* Always false, so that a caller can return it. */
bool qrmi_fail(struct qrmi_failure *failure, const char *code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
