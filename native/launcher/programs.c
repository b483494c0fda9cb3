/* Programs that work on the container from outside it, with the namespace's capabilities. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "launcher.h"

enum { CALL_CLOSE_RANGE = 436, EXCHANGE_FD = 3 };

void close_from(int first, int spared) {
  for (; first <= spared; first++)
    if (first != spared) close(first);
  if (syscall(CALL_CLOSE_RANGE, first, ~0U, 0) == 0) return;
  for (long end = sysconf(_SC_OPEN_MAX); first < end; first++) close(first);
}

/* Slurm signals every process of a step, and tasks then need their files to write a checkpoint. */
void ignore_signals(void) {
  for (int each = 1; each < NSIG; each++)
    if (each != SIGCHLD) signal(each, SIG_IGN);
}

enum role { PLAIN, DAEMON, QUIET_DAEMON };

static void prepare_child(enum role role, int exchange) {
  if (exchange >= 0) dup2(exchange, EXCHANGE_FD);
  close_from(exchange >= 0 ? EXCHANGE_FD + 1 : EXCHANGE_FD, -1);
  /* The standard input is the command's. */
  int null = open("/dev/null", O_RDWR | O_CLOEXEC);
  dup2(null, STDIN_FILENO);
  if (exchange < 0) dup2(null, STDOUT_FILENO);
  if (role == QUIET_DAEMON) dup2(null, STDERR_FILENO);
  if (role == PLAIN) prctl(PR_SET_PDEATHSIG, SIGKILL);
  else ignore_signals();
}

static int run(char **command, enum role role, int exchange) {
  pid_t child = fork();
  if (child < 0) return -1;
  if (child == 0) {
    prepare_child(role, exchange);
    if (lend_capabilities() == 0) execv(command[0], command);
    fprintf(stderr, "qrun: cannot run %s: %s.\n", command[0], strerror(errno));
    _exit(1);
  }
  int status;
  if (waitpid(child, &status, 0) < 0) return -1;
  if (WIFSIGNALED(status)) fprintf(stderr, "qrun: %s was ended by signal %d.\n", command[0], WTERMSIG(status));
  errno = PROGRAM_FAILED;
  return status == 0 ? 0 : -1;
}

/* run COMMAND... */
int step_run(char **args) { return run(args, PLAIN, -1); }

/*
 * serve STAGE quiet|loud COMMAND...: a FUSE daemon, which mounts below STAGE and goes into the background.
 * It is left in a mount namespace that lacks STAGE. So it holds no reference to its own mount, and the kernel ends it
 * when the container's last process has gone.
 */
int step_serve(char **args) {
  if (run(args + 2, strcmp(args[1], "quiet") == 0 ? QUIET_DAEMON : DAEMON, -1) < 0) return -1;
  int left = open("/proc/self/ns/mnt", O_RDONLY);
  char folder[PATH_MAX];
  if (!getcwd(folder, sizeof folder)) strcpy(folder, "/");
  if (left < 0 || unshare(CLONE_NEWNS) < 0) return -1;
  int ours = open("/proc/self/ns/mnt", O_RDONLY);
  if (ours < 0 || setns(left, CLONE_NEWNS) < 0 || umount2(args[0], MNT_DETACH) < 0) return -1;
  close(left);
  if (closing(ours, setns(ours, CLONE_NEWNS)) < 0) return -1;
  return chdir(folder) < 0 ? chdir("/") : 0;
}

/* extend TEXT COMMAND...: the command finds TEXT in descriptor 3, and replaces it with the rest of the plan. */
int step_extend(char **args) {
  int exchange = text_in_memory(args[0]);
  if (exchange < 0 || run(args + 1, PLAIN, exchange) < 0 || lseek(exchange, 0, SEEK_SET) < 0) return -1;
  run_file(exchange);
  return 0;
}
