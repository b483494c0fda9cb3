/* Work in a process of its own, so that no thread, crash or hang of it reaches Slurm's. */
#ifndef CHILD_H
#define CHILD_H

#include <jansson.h>
#include <stdbool.h>
#include <sys/types.h>

#include "deadline.h"

/* A program that `work` becomes reports here: R and its result as JSON, or P and a problem, and then a NUL. */
enum { CHILD_REPORT_FD = 3 };

struct user {
  uid_t uid;
  gid_t gid;
  gid_t *groups;
  int group_count;
};

/*
 * Gives what `work` returns, or NULL with a problem. The child becomes `user`, unless that is NULL, and is killed at
 * the deadline. It ends straight after `work`, which therefore need not free anything. Errors call it `what`.
 */
json_t *child_run(const char *what, json_t *(*work)(const void *), const void *input, const struct user *user,
                  qrmi_deadline deadline);

struct child {
  const char *what;
  pid_t pid;
  int report;
};

/* The two halves of child_run, for a caller that has other things to do meanwhile. */
bool child_start(struct child *child, const char *what, json_t *(*work)(const void *), const void *input,
                 const struct user *user);
json_t *child_finish(const struct child *child, qrmi_deadline deadline);

#endif
