/* The headers of docs/protocol.md. */
#ifndef QRMI_MESSAGE_H
#define QRMI_MESSAGE_H

#include <jansson.h>

#include "failure.h"

enum { QRMI_ID_SIZE = 24 };

struct qrmi_message {
  /* NULL if it is not JSON. */
  json_t *header;
  /* The second frame with a NUL after it. NULL if there is none, or it is not text. */
  char *frame;
};

/* A request's header, which the caller frees. Its `id` is new in this process. */
char *qrmi_message_write(const char *op, json_t *args, char id[static QRMI_ID_SIZE], struct qrmi_failure *failure);

json_t *qrmi_message_parse(const char *text, size_t length);

bool qrmi_message_concerns(const struct qrmi_message *message, const char *id);

/* A reference to an answer's result, or NULL if it is a refusal. */
json_t *qrmi_message_result(const struct qrmi_message *answer, const char *address, struct qrmi_failure *failure);

void qrmi_message_clear(struct qrmi_message *message);

/* A member of an object that is a string, or else NULL. */
static inline const char *qrmi_text_of(const json_t *object, const char *key) {
  return json_string_value(json_object_get(object, key));
}

#endif
