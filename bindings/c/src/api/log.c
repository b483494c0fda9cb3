#include "log.h"

#include <qrmi.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "harmless.h"

static const char TARGET[] = "qrmi";
static const char *const LEVELS[] = {"OFF", "ERROR", "WARN", "INFO", "DEBUG", "TRACE"};

static _Atomic QrmiLogCallback callback;

QrmiReturnCode qrmi_log_callback_set(QrmiLogCallback chosen) {
  callback = chosen;
  return QRMI_RETURN_CODE_SUCCESS;
}

static bool is_word(const char *text, size_t length, const char *word) {
  return length == strlen(word) && strncasecmp(text, word, length) == 0;
}

/* -1 if it is none. */
static int level_named(const char *text, size_t length) {
  for (int level = QRMI_OFF; level <= QRMI_TRACE; level++)
    if (is_word(text, length, LEVELS[level])) return level;
  return -1;
}

/* RUST_LOG is a list of LEVEL, TARGET and TARGET=LEVEL. One for our target beats one for all. */
static int threshold(void) {
  int general = QRMI_WARN, ours = -1;
  for (const char *at = getenv("RUST_LOG"); at && *(at += strspn(at, ", "));) {
    size_t length = strcspn(at, ", "), name = strcspn(at, ", =");
    int level = name < length ? level_named(at + name + 1, length - name - 1) : level_named(at, length);
    if (is_word(at, name, TARGET)) ours = name < length ? level : QRMI_TRACE;
    else if (name == length && level >= 0) general = level;
    at += length;
  }
  return ours >= 0 ? ours : general;
}

void qrmi_log(enum qrmi_level level, const char *format, ...) {
  /* A callback may call the library, and must not be told of that without end. */
  static _Thread_local bool is_logging;
  if (is_logging || (int)level > threshold()) return;
  char message[2560];
  va_list values;
  va_start(values, format);
  vsnprintf(message, sizeof message, format, values);
  va_end(values);
  qrmi_make_harmless(message);

  QrmiLogCallback chosen = callback;
  if (chosen) {
    is_logging = true;
    chosen(LEVELS[level], TARGET, message);
    is_logging = false;
  } else {
    char stamp[32];
    strftime(stamp, sizeof stamp, "%FT%TZ", gmtime_r(&(time_t){time(NULL)}, &(struct tm){0}));
    fprintf(stderr, "[%s %s %s] %s\n", stamp, LEVELS[level], TARGET, message);
  }
}
