#include "saved.h"

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_MIB = 16, MAX_BYTES = MAX_MIB << 20, MARK = 0xfeff, DOUBT = 0xfffd, CTRL_Z = 0x1a };

struct source {
  const unsigned char *at, *end;
  size_t width;
  bool is_big_endian;
};

static unsigned char *bytes_of(const char *path, size_t *length, struct qrmi_failure *failure) {
  FILE *file = fopen(path, "re");
  int error = file ? 0 : errno;
  unsigned char *bytes = NULL;
  *length = 0;
  for (size_t room = 4096; !error && *length <= MAX_BYTES && !feof(file); room *= 2) {
    unsigned char *larger = realloc(bytes, room);
    if (larger) *length += fread((bytes = larger) + *length, 1, room - *length, file);
    error = !larger ? ENOMEM : ferror(file) ? errno : 0;
  }
  if (file) fclose(file);
  if (!error && *length <= MAX_BYTES) return bytes;
  free(bytes);
  if (error) qrmi_fail(failure, "invalid_config", "cannot read %s: %s.", path, strerror(error));
  else qrmi_fail(failure, "invalid_config", "cannot read %s: it has over %d MiB, which is the limit.", path, MAX_MIB);
  return NULL;
}

static uint32_t unit_at(const struct source *source) {
  uint32_t unit = 0;
  for (size_t at = 0; at < source->width; at++)
    unit = unit << 8 | source->at[source->is_big_endian ? at : source->width - 1 - at];
  return unit;
}

/* Our formats begin with an ASCII character, so without a mark the zeros around it tell. */
static struct source source_of(const unsigned char *bytes, size_t length) {
  for (size_t form = 0; form < 4; form++) {
    struct source wide = {bytes, bytes + length, form < 2 ? 4 : 2, form % 2};
    uint32_t first = length >= wide.width ? unit_at(&wide) : 0;
    if (first == MARK || (first > 0 && first < 0x100)) return wide;
  }
  return (struct source){bytes, bytes + length, 1, false};
}

static bool is_character(uint32_t code) { return code <= 0x10ffff && code >> 11 != 0x1b; }

static uint32_t next_in_utf8(struct source *source) {
  static const uint32_t LEAST[] = {0, 0x80, 0x800, 0x10000};
  uint32_t first = *source->at++;
  if (first < 0x80) return first;
  size_t more = first >= 0xf0 ? 3 : first >= 0xe0 ? 2 : 1;
  if (first < 0xc0 || first > 0xf4 || (size_t)(source->end - source->at) < more) return DOUBT;
  uint32_t code = first & (0x3fu >> more);
  for (size_t at = 0; at < more; at++) {
    if (source->at[at] >> 6 != 2) return DOUBT;
    code = code << 6 | (source->at[at] & 0x3fu);
  }
  if (code < LEAST[more] || !is_character(code)) return DOUBT;
  source->at += more;
  return code;
}

/* Zero for what is no character. */
static uint32_t next(struct source *source) {
  if (source->width == 1) return next_in_utf8(source);
  size_t left = (size_t)(source->end - source->at);
  /* A tool that knows only bytes may have added a line's end or Ctrl-Z. */
  if (left < source->width) return left == 1 && (*source->at == '\n' || *source->at == CTRL_Z) ? *source->at++ : 0;
  uint32_t code = unit_at(source);
  source->at += source->width;
  if (source->width == 2 && code >> 10 == 0x36 && left >= 4 && unit_at(source) >> 10 == 0x37) {
    code = 0x10000 + ((code & 0x3ff) << 10 | (unit_at(source) & 0x3ff));
    source->at += 2;
  }
  return is_character(code) ? code : 0;
}

static char *put(char *to, uint32_t code) {
  unsigned more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  *to++ = (char)(more ? 0xff80u >> more | code >> 6 * more : code);
  while (more-- > 0) *to++ = (char)(0x80 | (code >> 6 * more & 0x3f));
  return to;
}

/* Takes `wanted` if that comes next. */
static bool skip(struct source *source, uint32_t wanted) {
  struct source ahead = *source;
  if (ahead.at == ahead.end || next(&ahead) != wanted) return false;
  *source = ahead;
  return true;
}

static size_t line_of(const char *text, const char *at) {
  size_t line = 1;
  while (text < at) line += *text++ == '\n';
  return line;
}

static bool convert(struct source source, char *text, const char *path, struct qrmi_failure *failure) {
  char *to = text;
  while (source.at < source.end) {
    uint32_t code = next(&source);
    if (code == 0)
      return qrmi_fail(failure, "invalid_config",
                       "%s:%zu: this is not text. The file is binary, damaged, or joined from two encodings. "
                       "Save it as UTF-8.",
                       path, line_of(text, to));
    struct source ahead = source;
    if (code == '\r' && (skip(&ahead, '\n') || (skip(&ahead, '\r') && skip(&ahead, '\n')))) source = ahead;
    bool is_first = to == text || to[-1] == '\n';
    if (code == CTRL_Z ? is_first || source.at == source.end : code == MARK && is_first) continue;
    to = put(to, code == '\r' ? '\n' : code);
  }
  *to = '\0';
  return true;
}

/* What the file is instead of text, and what to do about it, or NULL. */
static const char *other_kind(const unsigned char *bytes, size_t length) {
  static const char *const KINDS[][2] = {
      {"PK\3\4", "a zip archive, or a Word or Excel document. Unpack it, or save it as plain text."},
      {"\xd0\xcf\x11\xe0", "a Word or Excel document. Save it as plain text."},
      {"{\\rtf", "a rich-text (RTF) document. Save it as plain text."},
      {"%PDF-", "a PDF document. Save it as plain text."},
      {"<!DOCTYPE html", "a web page. Download the raw file, and not the page that shows it."},
      {"\x1f\x8b", "compressed. Unpack it first."},
  };
  for (; length > 0 && *bytes == '\n'; length--) bytes++;
  for (size_t at = 0; at < sizeof KINDS / sizeof *KINDS; at++)
    if (length >= strlen(KINDS[at][0]) && memcmp(bytes, KINDS[at][0], strlen(KINDS[at][0])) == 0) return KINDS[at][1];
  return NULL;
}

char *qrmi_saved_text(const char *path, struct qrmi_failure *failure) {
  size_t length;
  unsigned char *bytes = bytes_of(path, &length, failure);
  if (!bytes) return NULL;
  const char *kind = other_kind(bytes, length);
  if (kind) {
    free(bytes);
    qrmi_fail(failure, "invalid_config", "%s is %s", path, kind);
    return NULL;
  }
  char *text = malloc(length * strlen(QRMI_DOUBT) + 1);
  bool is_read = text ? convert(source_of(bytes, length), text, path, failure) : qrmi_fail_for_memory(failure);
  free(bytes);
  if (is_read) return text;
  free(text);
  return NULL;
}

bool qrmi_fail_for_doubt(struct qrmi_failure *failure, const char *path, const char *text, const char *at) {
  return qrmi_fail(failure, "invalid_config",
                   "%s:%zu: this is not UTF-8 text, and a wrong guess here would change a name, a path or a key. "
                   "Save the file as UTF-8.",
                   path, line_of(text, at));
}
