/* What the process becomes in the end. */
#include <sys/file.h>
#include <sys/resource.h>
#include <unistd.h>

#include "launcher.h"

/* chdir PATH */
int step_chdir(char **args) { return chdir(args[0]); }

/* limit RESOURCE VALUE soft|hard. No limit is raised above the hard one. */
int step_limit(char **args) {
  struct rlimit limit;
  unsigned resource = (unsigned)number(args[0]);
  if (getrlimit(resource, &limit) < 0) return -1;
  limit.rlim_cur = number(args[1]) < limit.rlim_max ? number(args[1]) : limit.rlim_max;
  if (args[2][0] == 'h') limit.rlim_max = limit.rlim_cur;
  return setrlimit(resource, &limit);
}

/* environment NAME=VALUE... */
int step_environment(char **args) {
  environ = args;
  return 0;
}

/* unlock FD: whoever else has that file open loses the lock too. */
int step_unlock(char **args) {
  int fd = (int)number(args[0]);
  flock(fd, LOCK_UN);
  return close(fd);
}

/* expect PROGRAM */
int step_expect(char **args) { return access(args[0], X_OK); }

/* exec PROGRAM ARGUMENT... */
int step_exec(char **args) { return execvp(args[0], args + 1); }

/* pause: prints a line, and waits for the end of the input. Meanwhile the caller looks at the mounts through /proc. */
int step_pause(char **args) {
  (void)args;
  char byte;
  return write_text(STDOUT_FILENO, "\n") < 0 || read(STDIN_FILENO, &byte, 1) < 0 ? -1 : 0;
}
