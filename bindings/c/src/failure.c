#include "failure.h"

#include <stdarg.h>
#include <stdio.h>

bool qrmi_fail(struct qrmi_failure *failure, const char *code, const char *format, ...) {
  va_list values;
  va_start(values, format);
  snprintf(failure->code, sizeof failure->code, "%s", code);
  vsnprintf(failure->message, sizeof failure->message, format, values);
  va_end(values);
  return false;
}
