#include <fcntl.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "launcher.h"

static int write_to(const char *path, const char *text) {
  int fd = open(path, O_WRONLY);
  return fd < 0 ? -1 : closing(fd, write_text(fd, text));
}

/* user UID GID: a new user namespace, in which the caller has these ids. */
int step_user(char **args) {
  char uids[64], gids[64];
  snprintf(uids, sizeof uids, "%llu %u 1", number(args[0]), geteuid());
  snprintf(gids, sizeof gids, "%llu %u 1", number(args[1]), getegid());
  if (unshare(CLONE_NEWUSER) < 0 || write_to("/proc/self/setgroups", "deny") < 0) return -1;
  return write_to("/proc/self/gid_map", gids) < 0 ? -1 : write_to("/proc/self/uid_map", uids);
}

/* unshare FLAGS */
int step_unshare(char **args) { return unshare((int)number(args[0])); }

/* join FD */
int step_join(char **args) {
  int fd = (int)number(args[0]);
  return closing(fd, setns(fd, 0));
}

/* enter FD: that folder becomes the root. */
int step_enter(char **args) {
  int fd = (int)number(args[0]);
  return closing(fd, fchdir(fd) < 0 ? -1 : chroot("."));
}

int step_loopback(char **args) {
  (void)args;
  struct ifreq request = {.ifr_name = "lo", .ifr_flags = IFF_UP | IFF_LOOPBACK | IFF_RUNNING};
  int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
  return fd < 0 ? -1 : closing(fd, ioctl(fd, SIOCSIFFLAGS, &request));
}
