#include "problem.h"

#include <stdarg.h>
#include <stdio.h>

#include "harmless.h"

static char reason[2048];

bool problem_set(const char *format, ...) {
  if (problem()) return false;
  va_list values;
  va_start(values, format);
  vsnprintf(reason, sizeof reason, format, values);
  va_end(values);
  /* It can quote the user, who must not be able to add lines to a node's log. */
  qrmi_make_harmless(reason);
  if (!problem()) snprintf(reason, sizeof reason, "the service refused, and gave no reason.");
  return false;
}

const char *problem(void) { return reason[0] ? reason : NULL; }
