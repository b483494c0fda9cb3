/* Processes that are nobody's child, and last as long as another process, their owner. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "launcher.h"

enum { READY_FD = 3, CALL_PIDFD_OPEN = 434, LOOK_EVERY_MS = 500 };

static pid_t owner;
/* It stands for that very process, whoever gets its id later. Linux before 5.3 has none. */
static int owner_fd = -1;

static int watch(pid_t pid) {
  owner = pid;
  owner_fd = (int)syscall(CALL_PIDFD_OPEN, pid, 0);
  return owner_fd < 0 && errno == ESRCH ? -1 : 0;
}

/* Waits until `fd` can be read. False once the owner has ended. */
static bool await_input(int fd) {
  for (;;) {
    struct pollfd watched[] = {{.fd = owner_fd, .events = POLLIN}, {.fd = fd, .events = POLLIN}};
    poll(watched, 2, owner_fd < 0 ? LOOK_EVERY_MS : -1);
    if (watched[0].revents || (owner_fd < 0 && kill(owner, 0) < 0 && errno == ESRCH)) return false;
    if (watched[1].revents) return true;
  }
}

/* background OWNER: the plan goes on in a companion. */
int step_background(char **args) {
  if (watch((pid_t)number(args[0])) < 0) return -1;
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
  close_from(STDOUT_FILENO, owner_fd);
  await_input(-1);
  _exit(EXIT_SUCCESS);
}

static void answer(int listener, char **command) {
  int link = accept(listener, NULL, NULL);
  if (link < 0) return;
  if (fork() == 0) {
    for (int each = 1; each < NSIG; each++) signal(each, SIG_DFL);
    for (int fd = 0; fd <= STDERR_FILENO; fd++) dup2(link, fd);
    close_from(STDERR_FILENO + 1, -1);
    execv(command[0], command);
    _exit(EXIT_FAILURE);
  }
  close(link);
}

/* Gives 0 in a new companion of this process, which has only `fd`, as its input. Here it gives 1, and closes `fd`. */
static int accompany(const char *name, int fd) {
  pid_t self = getpid(), child = fork();
  if (child != 0) return closing(fd, child < 0 || waitpid(child, NULL, 0) < 0 ? -1 : 1);
  if (watch(self) < 0) _exit(EXIT_SUCCESS);
  setsid();
  prctl(PR_SET_NAME, name);
  ignore_signals();
  if (fork() != 0) _exit(EXIT_SUCCESS);
  signal(SIGCHLD, SIG_IGN);
  dup2(fd, STDIN_FILENO);
  close_from(STDOUT_FILENO, owner_fd);
  return 0;
}

/* guard NAME FD: while this process lives, a companion keeps FD open, and so its lock. */
int step_guard(char **args) {
  int side = accompany(args[0], (int)number(args[1]));
  if (side != 0) return side;
  if (chdir("/") == 0) await_input(-1);
  _exit(EXIT_SUCCESS);
}

/* attend NAME SOCKET COMMAND...: while this process lives, a companion runs COMMAND for each connection to SOCKET. */
int step_attend(char **args) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  errno = ENAMETOOLONG;
  if (strlen(args[1]) >= sizeof address.sun_path) return -1;
  unlink(strcpy(address.sun_path, args[1]));
  int listener = socket(AF_UNIX, SOCK_STREAM, 0);
  if (listener < 0) return -1;
  if (bind(listener, (struct sockaddr *)&address, sizeof address) < 0 || listen(listener, SOMAXCONN) < 0)
    return closing(listener, -1);
  int side = accompany(args[0], listener);
  if (side != 0) return side;
  while (await_input(STDIN_FILENO)) answer(STDIN_FILENO, args + 2);
  unlink(args[1]);
  _exit(EXIT_SUCCESS);
}
