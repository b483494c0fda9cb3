#ifndef PROBLEM_H
#define PROBLEM_H

#include <stdbool.h>

/* Records why this job cannot have its QPUs or its container. The first reason is kept. Always false, so that a caller can return it. */
bool problem_set(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* That reason, or NULL. */
const char *problem(void);

#endif
