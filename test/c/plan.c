/*
 * plan FILE...: gives each file to the launcher's reader of plans, and prints its exit code. The linker makes `any_step` of
 * every step, so nothing is carried out.
 */
#include <fcntl.h>
#include <setjmp.h>
#include <stdlib.h>

static jmp_buf ending;
#define exit(code) longjmp(ending, code)
#include "../../native/launcher/plan.c"

/* The launcher frees nothing. */
const char *__asan_default_options(void) { return "detect_leaks=0"; }

int any_step(char **args) {
  bool fails = false;
  for (; *args; args++) fails |= strcmp(*args, "fail") == 0;
  errno = EPERM;
  return -fails;
}

static int outcome_of(const char *file) {
  if (setjmp(ending)) return 1;
  run_file(open(file, O_RDONLY));
  return 0;
}

int main(int count, char **files) {
  for (int at = 1; at < count; at++) printf("%d", outcome_of(files[at]));
  return 0;
}
