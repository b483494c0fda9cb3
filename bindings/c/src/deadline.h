#ifndef QRMI_DEADLINE_H
#define QRMI_DEADLINE_H

#include <stdint.h>
#include <time.h>

/* Milliseconds on a clock that is never set. */
typedef int64_t qrmi_deadline;

static inline qrmi_deadline qrmi_deadline_in(int ms) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000 + ms;
}

static inline int qrmi_ms_until(qrmi_deadline deadline) {
  int64_t left = deadline - qrmi_deadline_in(0);
  return left > 0 ? (int)left : 0;
}

#endif
