/* What the process becomes in the end: the command, or the keeper of a shared container. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "launcher.h"

enum { READY_FD = 3 };

static int owner = -1;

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

/* exec PROGRAM ARGUMENT... */
int step_exec(char **args) { return execvp(args[0], args + 1); }

/* pause: prints a line, and waits for the end of the input. Meanwhile the caller looks at the mounts through /proc. */
int step_pause(char **args) {
  (void)args;
  char byte;
  return write_text(STDOUT_FILENO, "\n") < 0 || read(STDIN_FILENO, &byte, 1) < 0 ? -1 : 0;
}

/* background OWNER: the plan goes on in a process that is nobody's child. */
int step_background(char **args) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%llu", number(args[0]));
  /* The open folder is that very process's, whoever gets its id later. */
  if ((owner = open(path, O_PATH | O_CLOEXEC)) < 0) return -1;
  pid_t child = fork();
  if (child > 0) _exit(EXIT_SUCCESS);
  return child < 0 || setsid() < 0 ? -1 : 0;
}

/* hold NAME NOTE: keeps the namespaces for as long as the owner lives. Others read NOTE from its descriptor 0. */
int step_hold(char **args) {
  int note = text_in_memory(args[1]);
  if (note < 0 || dup2(note, STDIN_FILENO) < 0 || prctl(PR_SET_NAME, args[0]) < 0) return -1;
  ignore_signals();
  /* As PID 1, it must not gather zombies. */
  signal(SIGCHLD, SIG_IGN);
  if (write_text(READY_FD, "\n") < 0) return -1;
  close_from(STDOUT_FILENO, owner);
  while (faccessat(owner, "stat", F_OK, 0) == 0) nanosleep(&(struct timespec){.tv_nsec = 500000000}, NULL);
  _exit(EXIT_SUCCESS);
}
