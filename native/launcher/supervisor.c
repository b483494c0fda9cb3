/* The caller's process stands for a child: only a child can be in a new PID namespace, or be followed by more work. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "launcher.h"

static const char *proc_file(int proc, pid_t pid, const char *name) {
  static char text[8192];
  snprintf(text, sizeof text, "%d/%s", pid, name);
  int fd = openat(proc, text, O_RDONLY);
  ssize_t length = fd < 0 ? 0 : closing(fd, (int)read(fd, text, sizeof text - 1));
  text[length > 0 ? length : 0] = '\0';
  return text;
}

static bool is_in_mask(const char *status, const char *field, int signal_number) {
  const char *line = strstr(status, field);
  return !line || strtoull(line + strlen(field), NULL, 16) >> (signal_number - 1) & 1;
}

/*
 * A signal that is blocked may be awaited, or only held off while a thread or a process is made. So that counts only if
 * it lasts. A C library's own block can be told by its private signal, and is waited out even on a busy machine.
 */
static bool is_expected(int proc, pid_t pid, int signal_number) {
  enum { PRIVATE_SIGNAL = 32, PATIENCE_MS = 20, PATIENCE_WITH_LIBRARY_MS = 2000 };
  for (int waited = 0;; waited++, usleep(1000)) {
    const char *status = proc_file(proc, pid, "status");
    if (is_in_mask(status, "SigCgt:", signal_number) || is_in_mask(status, "SigIgn:", signal_number)) return true;
    bool is_blocked = is_in_mask(status, "SigBlk:", signal_number);
    int patience = is_in_mask(status, "SigBlk:", PRIVATE_SIGNAL) ? PATIENCE_WITH_LIBRARY_MS : PATIENCE_MS;
    if (strstr(proc_file(proc, pid, "wchan"), "sigtimedwait")) return true;
    if (!is_blocked || waited >= patience) return is_blocked;
  }
}

/* The kernel drops a signal that PID 1 has no use for, where any other process would have died of it. */
static bool should_end(int proc, pid_t pid, int signal_number) {
  const int harmless[] = {SIGCHLD, SIGCONT, SIGTSTP, SIGTTIN, SIGTTOU, SIGURG, SIGWINCH};
  for (size_t index = 0; index < sizeof harmless / sizeof *harmless; index++)
    if (harmless[index] == signal_number) return false;
  /* Twice, as a process that enters or leaves sigwait() shows neither sign for a moment. */
  return !is_expected(proc, pid, signal_number) && !is_expected(proc, pid, signal_number);
}

static _Noreturn void die_of(int signal_number) {
  sigset_t only;
  sigemptyset(&only);
  sigaddset(&only, signal_number);
  setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
  signal(signal_number, SIG_DFL);
  sigprocmask(SIG_UNBLOCK, &only, NULL);
  raise(signal_number);
  _exit(128 + signal_number);
}

static _Noreturn void supervise(int proc, pid_t child, const sigset_t *signals, char **afterwards) {
  int ended_for = 0, status;
  for (siginfo_t info;;) {
    int received = sigwaitinfo(signals, &info);
    if (waitpid(child, &status, WNOHANG) == child) break;
    if (received < 0 || (received == SIGCHLD && info.si_code > 0)) continue;
    if (should_end(proc, child, received)) {
      ended_for = received;
      kill(child, SIGKILL);
    } else if (received == SIGTSTP) {
      kill(child, SIGSTOP);
      raise(SIGSTOP);
    } else if (info.si_code != SI_KERNEL || received == SIGHUP) {
      /* What a terminal sends reaches the child by itself, but for the hang-up of a session's leader. */
      kill(child, received);
    }
  }
  if (afterwards) {
    sigprocmask(SIG_UNBLOCK, signals, NULL);
    if (step_run(afterwards) < 0 && status == 0) _exit(EXIT_FAILURE);
  }
  if (WIFEXITED(status)) _exit(WEXITSTATUS(status));
  die_of(ended_for ? ended_for : WTERMSIG(status));
}

static int proc_folder = -1;

/* remember-proc: opens the machine's /proc for `supervise`, before a container's own can hide it. */
int step_remember_proc(char **args) {
  (void)args;
  proc_folder = open("/proc", O_PATH | O_CLOEXEC);
  return proc_folder < 0 ? -1 : 0;
}

static int fork_supervised(char **afterwards) {
  sigset_t all, before;
  sigfillset(&all);
  int life[2], proc = proc_folder;
  if (pipe2(life, O_CLOEXEC) < 0) return -1;
  sigprocmask(SIG_SETMASK, &all, &before);
  pid_t child = fork();
  if (child < 0) return -1;
  if (child > 0) {
    /* A reader of one of the command's pipes must see its end when the command closes it. */
    for (int fd = 0; fd < life[1]; fd++)
      if (fd != proc && !(afterwards && fd == STDERR_FILENO)) close(fd);
    close_from(life[1] + 1, proc);
    supervise(proc, child, &all, afterwards);
  }
  close(proc);
  close(life[1]);
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  /* getppid() is 0 across namespaces, so the pipe tells whether the parent died before that call. */
  if (poll(&(struct pollfd){.fd = life[0]}, 1, 0) != 0) _exit(EXIT_FAILURE);
  close(life[0]);
  return sigprocmask(SIG_SETMASK, &before, NULL);
}

/* supervise: the plan goes on in a child. */
int step_supervise(char **args) {
  (void)args;
  return fork_supervised(NULL);
}

/* afterwards COMMAND...: the same, and COMMAND runs when that child has ended. Its failure is not hidden. */
int step_afterwards(char **args) { return fork_supervised(args); }

/* die-with-parent PID */
int step_die_with_parent(char **args) {
  if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0) return -1;
  errno = ESRCH;
  return getppid() == (pid_t)number(args[0]) ? 0 : -1;
}
