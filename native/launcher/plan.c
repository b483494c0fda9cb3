#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "launcher.h"

#define PLAN_VERSION "1"

enum { NAME, MODE, FAILURE, ADVICE, COUNT, HEAD_WORDS };
enum { EXIT_NOT_RUNNABLE = 126, EXIT_NOT_FOUND = 127 };

static const struct step {
  const char *name;
  size_t least_args;
  step_function *run;
} STEPS[] = {
    {"afterwards", 1, step_afterwards},
    {"attach", 2, step_attach},
    {"attend", 3, step_attend},
    {"background", 1, step_background},
    {"borrow", 2, step_borrow},
    {"capabilities", 1, step_capabilities},
    {"chdir", 1, step_chdir},
    {"detach", 1, step_detach},
    {"die-with-parent", 1, step_die_with_parent},
    {"enter", 1, step_enter},
    {"environment", 0, step_environment},
    {"exec", 2, step_exec},
    {"expect", 1, step_expect},
    {"extend", 2, step_extend},
    {"fake-root", 0, step_fake_root},
    {"file", 3, step_file},
    {"folder", 2, step_folder},
    {"guard", 2, step_guard},
    {"hold", 2, step_hold},
    {"join", 1, step_join},
    {"limit", 3, step_limit},
    {"link", 2, step_link},
    {"loopback", 0, step_loopback},
    {"mount", 8, step_mount},
    {"no-new-privileges", 0, step_no_new_privileges},
    {"pause", 0, step_pause},
    {"pivot", 1, step_pivot},
    {"remember-proc", 0, step_remember_proc},
    {"restrict", 2, step_restrict},
    {"run", 1, step_run},
    {"serve", 3, step_serve},
    {"supervise", 0, step_supervise},
    {"unlock", 1, step_unlock},
    {"unshare", 1, step_unshare},
    {"user", 2, step_user},
    {"within", 1, step_within},
};

static _Noreturn void refuse(const char *why) {
  fprintf(stderr, "qrun: the launcher cannot read its plan: %s. Run `qrun setup` to build it again.\n", why);
  exit(EXIT_FAILURE);
}

unsigned long long number(const char *word) {
  char *end;
  unsigned long long value = strtoull(word, &end, 10);
  if (end == word || *end) refuse("a word is not a number");
  return value;
}

int closing(int fd, int result) {
  int saved = errno;
  close(fd);
  errno = saved;
  return result;
}

int write_text(int fd, const char *text) {
  for (size_t left = strlen(text); left > 0;) {
    ssize_t count = write(fd, text, left);
    if (count < 0) return -1;
    text += count;
    left -= (size_t)count;
  }
  return 0;
}

int text_in_memory(const char *text) {
  int fd = memfd_create("note", 0);
  if (fd >= 0 && (write_text(fd, text) < 0 || lseek(fd, 0, SEEK_SET) < 0)) return closing(fd, -1);
  return fd;
}

static const struct step *find_step(const char *name, size_t count) {
  for (size_t index = 0; index < sizeof STEPS / sizeof *STEPS; index++)
    if (strcmp(STEPS[index].name, name) == 0 && count >= STEPS[index].least_args) return &STEPS[index];
  refuse("a step is unknown");
}

static void need(char **words, size_t count) {
  for (size_t index = 0; index < count; index++)
    if (!words[index]) refuse("it is cut short");
}

static void report(char **head, int error) {
  char cause[128] = "";
  if (error != PROGRAM_FAILED) snprintf(cause, sizeof cause, ": %s", strerror(error));
  if (cause[2] >= 'A' && cause[2] <= 'Z') cause[2] += 'a' - 'A';
  if (*head[FAILURE])
    fprintf(stderr, "qrun: %s%s.%s%s\n", head[FAILURE], cause, *head[ADVICE] ? " " : "", head[ADVICE]);
}

void run_words(char **words) {
  need(words, 2);
  if (strcmp(words[0], "qrmi-plan") != 0 || strcmp(words[1], PLAN_VERSION) != 0)
    refuse("it is not of version " PLAN_VERSION);
  bool has_failed = false;
  for (char **head = words + 2; *head;) {
    need(head, HEAD_WORDS);
    size_t count = number(head[COUNT]);
    char **args = head + HEAD_WORDS;
    need(args, count);
    const struct step *step = find_step(head[NAME], count);
    if (strcmp(head[MODE], "else") != 0 || has_failed) {
      char **own = calloc(count + 1, sizeof *own);
      if (!own) refuse(strerror(errno));
      has_failed = step->run(memcpy(own, args, count * sizeof *own)) < 0;
      int error = errno;
      if (has_failed) report(head, error);
      if (has_failed && strcmp(head[MODE], "may") != 0)
        exit(step->run != step_exec ? EXIT_FAILURE : error == ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_RUNNABLE);
    }
    head = args + count;
  }
}

/* Nothing is freed: steps keep pointers into the plan, and the process is short-lived. */
void run_file(int fd) {
  char *text = NULL;
  size_t size = 0, room = 0, count = 0;
  for (ssize_t got = 1; got > 0; size += (size_t)got) {
    if (size == room) text = realloc(text, room = 2 * room + 65536);
    if (!text || (got = read(fd, text + size, room - size)) < 0) refuse(strerror(errno));
  }
  /* The standard input stays open, or the next file to be opened would take its place. */
  if (fd != STDIN_FILENO) close(fd);
  if (size == 0 || text[size - 1]) refuse("it is cut short");
  for (size_t at = 0; at < size; at++) count += !text[at];
  char **words = calloc(count + 1, sizeof *words);
  if (!words) refuse(strerror(errno));
  for (size_t index = 0; index < count; text += strlen(text) + 1) words[index++] = text;
  run_words(words);
}
