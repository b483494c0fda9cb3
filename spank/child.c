#include "child.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "problem.h"

enum { REPORT_FD = CHILD_REPORT_FD, MAX_REPORT_BYTES = 256 * 1024, DYING_MS = 1000 };

/* The first byte of a report says what the rest is. A NUL ends it. */
enum { RESULT = 'R', PROBLEM = 'P' };

static void close_from(int first) {
#ifdef SYS_close_range
  if (syscall(SYS_close_range, first, ~0U, 0) == 0) return;
#endif
  for (long fd = first, end = sysconf(_SC_OPEN_MAX); fd < end; fd++) close((int)fd);
}

static void keep_only(int report) {
  if (dup2(report, REPORT_FD) < 0) _exit(1);
  close_from(REPORT_FD + 1);
  int nothing = open("/dev/null", O_RDWR);
  for (int fd = 0; fd < REPORT_FD; fd++) dup2(nothing, fd);
}

static bool become(const struct user *user) {
  /* Only root can, and a slurmd that is not root runs no jobs but its own user's. */
  if (!user || (geteuid() != 0 && geteuid() == user->uid)) return true;
  /* The child has a copy of slurmstepd's memory, which the user must not read. */
  if (setgroups((size_t)user->group_count, user->groups) == 0 && setresgid(user->gid, user->gid, user->gid) == 0 &&
      setresuid(user->uid, user->uid, user->uid) == 0 && prctl(PR_SET_DUMPABLE, 0) == 0)
    return true;
  return problem_set("cannot become user %u to call the service: %s.", user->uid, strerror(errno));
}

static _Noreturn void be_child(json_t *(*work)(const void *), const void *input, const struct user *user, int report) {
  keep_only(report);
  json_t *result = NULL;
  if (become(user)) {
    /* After the change of user, which would clear it. */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    result = work(input);
  }
  const char *text = result ? json_dumps(result, JSON_COMPACT | JSON_ENCODE_ANY) : problem();
  _exit(!text || dprintf(REPORT_FD, "%c%s%c", result ? RESULT : PROBLEM, text, '\0') < 0);
}

struct report {
  char text[MAX_REPORT_BYTES];
  size_t length;
};

/* Whether the pipe was closed in time, which shows that the child is ending. What does not fit is dropped. */
static bool read_to_end(int fd, struct report *report, qrmi_deadline deadline) {
  for (int left; (left = qrmi_ms_until(deadline)) > 0;) {
    if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, left) <= 0) continue;
    char chunk[4096];
    ssize_t count = read(fd, chunk, sizeof chunk);
    if (count == 0) return true;
    if (count < 0 || (size_t)count > sizeof report->text - report->length) continue;
    memcpy(report->text + report->length, chunk, (size_t)count);
    report->length += (size_t)count;
  }
  return false;
}

static json_t *collect(const char *what, pid_t child, int fd, qrmi_deadline deadline) {
  static struct report report;
  report.length = 0;
  bool is_late = !read_to_end(fd, &report, deadline);
  if (is_late) kill(child, SIGKILL);
  /* One that is stuck in the kernel is left behind. With SIGCHLD ignored there is no status, and none is needed. */
  bool is_ending = !is_late || read_to_end(fd, &report, qrmi_deadline_in(DYING_MS));
  int status = 0;
  while (waitpid(child, &status, is_ending ? 0 : WNOHANG) < 0 && errno == EINTR) continue;

  bool is_whole = report.length >= 2 && report.text[report.length - 1] == '\0';
  json_t *result = is_whole && report.text[0] == RESULT ? json_loads(report.text + 1, JSON_DECODE_ANY, NULL) : NULL;
  if (result) return result;
  if (is_whole && report.text[0] == PROBLEM) problem_set("%s", report.text + 1);
  else if (is_late) problem_set("%s hung, and was given up.", what);
  else if (WIFSIGNALED(status)) problem_set("%s was ended by signal %d.", what, WTERMSIG(status));
  else problem_set("%s ended with no answer that can be read.", what);
  return NULL;
}

bool child_start(struct child *child, const char *what, json_t *(*work)(const void *), const void *input,
                 const struct user *user) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return problem_set("cannot make a pipe for %s: %s.", what, strerror(errno));
  *child = (struct child){what, fork(), ends[0]};
  if (child->pid == 0) be_child(work, input, user, ends[1]);
  if (child->pid < 0) {
    problem_set("cannot start a process for %s: %s.", what, strerror(errno));
    close(ends[0]);
  }
  close(ends[1]);
  return child->pid > 0;
}

json_t *child_finish(const struct child *child, qrmi_deadline deadline) {
  json_t *result = collect(child->what, child->pid, child->report, deadline);
  close(child->report);
  return result;
}

json_t *child_run(const char *what, json_t *(*work)(const void *), const void *input, const struct user *user,
                  qrmi_deadline deadline) {
  struct child child;
  return child_start(&child, what, work, input, user) ? child_finish(&child, deadline) : NULL;
}
