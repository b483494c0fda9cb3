#include "site.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "saved.h"

const char *qrmi_site_folder(const char *named) { return named && *named ? named : "/etc/qrmi"; }

/* How many bytes the space at `at` has, or 0. */
static size_t space_at(const char *at) {
  return *at == ' ' || *at == '\t' ? 1 : strncmp(at, QRMI_HARD_SPACE, 2) == 0 ? 2 : 0;
}

/* The next line that is neither blank nor a comment, without the spaces around it. `*rest` moves past it. */
static const char *next_line(const char **rest, size_t *length) {
  while (**rest) {
    const char *line = *rest, *end = strchrnul(line, '\n');
    *rest = end + (*end == '\n');
    while (space_at(line)) line += space_at(line);
    *length = 0;
    for (const char *at = line; at < end; at += space_at(at) ? space_at(at) : 1)
      if (!space_at(at)) *length = (size_t)(at - line) + 1;
    if (*length > 0 && *line != '#') return line;
  }
  return NULL;
}

static bool take_endpoint(const char *text, struct qrmi_site *site, struct qrmi_failure *failure) {
  const char *path = site->endpoint_file, *rest = text;
  size_t length = 0, other_length;
  const char *line = next_line(&rest, &length);
  char given[QRMI_ENDPOINT_TEXT_SIZE] = "";
  if (!line || next_line(&rest, &other_length) || length >= sizeof given)
    return qrmi_fail(failure, "invalid_config", "%s must hold one line, with the service's endpoint.", path);
  memcpy(given, line, length);
  if (strstr(given, QRMI_DOUBT)) return qrmi_fail_for_doubt(failure, path, text, line);
  struct qrmi_endpoint endpoint;
  struct qrmi_failure why;
  if (!qrmi_endpoint_parse(given, &endpoint, &why)) return qrmi_fail(failure, why.code, "%s: %s", path, why.message);
  strcpy(site->endpoint, given);
  return true;
}

bool qrmi_site_read(const char *folder, struct qrmi_site *site, struct qrmi_failure *failure) {
  const char *path = site->endpoint_file;
  site->endpoint[0] = '\0';
  snprintf(site->endpoint_file, sizeof site->endpoint_file, "%s/endpoint", folder);
  if (access(path, F_OK) != 0) return true;

  char *text = qrmi_saved_text(path, failure);
  bool is_read = text && take_endpoint(text, site, failure);
  free(text);
  return is_read;
}
