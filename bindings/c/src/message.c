#include "message.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_HEADER_BYTES = 64 * 1024 };

char *qrmi_message_write(const char *op, json_t *args, char id[static QRMI_ID_SIZE], struct qrmi_failure *failure) {
  static _Atomic unsigned long count;
  snprintf(id, QRMI_ID_SIZE, "%lu", ++count);
  json_t *request = json_pack("{s:i, s:s, s:s, s:O}", "v", 1, "id", id, "op", op, "args", args);
  char *text = json_dumps(request, JSON_COMPACT);
  json_decref(request);
  if (text && strlen(text) <= MAX_HEADER_BYTES) return text;

  if (text) qrmi_fail(failure, "bad_request", "the request is longer than the %d bytes allowed.", MAX_HEADER_BYTES);
  else qrmi_fail(failure, "bad_request", "the operation's name is missing, or is not UTF-8.");
  free(text);
  return NULL;
}

/* JavaScript escapes a surrogate only if it is half a pair. */
static void replace_surrogates(char *text) {
  for (char *at = text; (at = strchr(at, '\\')) && at[1]; at += 2)
    if (strncmp(at, "\\ud", 3) == 0 && strspn(at + 3, "89abcdef") >= 1 && strnlen(at, 6) == 6)
      memcpy(at + 2, "fffd", 4);
}

json_t *qrmi_message_parse(const char *text, size_t length) {
  json_t *header = json_loadb(text, length, JSON_ALLOW_NUL, NULL);
  if (header) return header;
  /* The service can write what Jansson refuses, and a call whose answer was dropped would wait for ever. */
  char *mended = strndup(text, length);
  if (!mended) return NULL;
  replace_surrogates(mended);
  header = json_loads(mended, JSON_ALLOW_NUL, NULL);
  if (!header) header = json_loads(mended, JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL, NULL);
  char id[QRMI_ID_SIZE];
  if (!header && sscanf(mended, "{\"v\":1,\"id\":\"%23[0-9]", id) == 1)
    header = json_pack("{s:s, s:{s:s, s:s}}", "id", id, "error", "code", "internal", "message",
                       "the service's answer cannot be read.");
  free(mended);
  return header;
}

bool qrmi_message_concerns(const struct qrmi_message *message, const char *id) {
  const char *its = qrmi_text_of(message->header, "id");
  return its && strcmp(its, id) == 0;
}

json_t *qrmi_message_result(const struct qrmi_message *answer, const char *address, struct qrmi_failure *failure) {
  json_t *error = json_object_get(answer->header, "error");
  json_t *result = json_object_get(answer->header, "result");
  if (!error && result) return json_incref(result);

  const char *code = qrmi_text_of(error, "code"), *message = qrmi_text_of(error, "message");
  if (code && *code && message) qrmi_fail(failure, code, "%s", message);
  else qrmi_fail(failure, "internal", "%s refused, and gave no reason.", address);
  return NULL;
}

void qrmi_message_clear(struct qrmi_message *message) {
  json_decref(message->header);
  free(message->frame);
  *message = (struct qrmi_message){0};
}
