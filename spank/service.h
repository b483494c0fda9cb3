#ifndef SERVICE_H
#define SERVICE_H

#include "child.h"
#include "settings.h"

struct call {
  const char *op;
  /* Freed by the call. NULL if it could not be made. */
  json_t *args;
  /* Whom the service is to see. NULL for this process's own user. */
  const struct user *user;
  /* The job's, from which the service gets the variables that it `wants`. */
  char **environment;
};

/* The result, or NULL with a problem. It returns within about the settings' timeout, whatever happens. */
json_t *service_call(const struct settings *settings, struct call call);

/* Its two halves. */
bool service_begin(struct child *child, const struct settings *settings, struct call call);
json_t *service_answer(const struct child *child, const struct settings *settings);

/* Records that a result lacks what the plugin needs. Always false. */
bool service_misunderstood(const struct settings *settings);

#endif
