#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "launcher.h"

/* For C libraries older than Linux 5.12. The numbers are the same on every architecture that we run on. */
enum { CALL_MOUNT_SETATTR = 442, SETATTR_RECURSIVE = 0x8000, SETATTR_READ_ONLY = 1 };
enum { CALL_OPEN_TREE = 428, TREE_CLONE = 1, CALL_MOVE_MOUNT = 429, MOVE_FROM_FD = 4 };

#define RESTRICTIONS (MS_RDONLY | MS_NOSUID | MS_NODEV | MS_NOEXEC)

/* A user namespace may add to a mount's restrictions but not lift one, so the present ones are repeated. */
static int restrict_mount(const char *path, unsigned long flags) {
  struct statvfs present;
  if (statvfs(path, &present) < 0) return -1;
  /* These four have the same bits in statvfs as in mount. */
  return mount(NULL, path, NULL, MS_REMOUNT | MS_BIND | ((flags | present.f_flag) & RESTRICTIONS), NULL);
}

/* A remount leaves the mounts below it writable. */
static int make_tree_read_only(const char *path) {
  uint64_t attributes[4] = {SETATTR_READ_ONLY};
  if (syscall(CALL_MOUNT_SETATTR, AT_FDCWD, path, SETATTR_RECURSIVE, attributes, sizeof attributes) == 0) return 0;
  FILE *table = setmntent("/proc/self/mounts", "r");
  if (!table) return -1;
  size_t length = strlen(path);
  int error = 0;
  for (struct mntent *entry; (entry = getmntent(table));) {
    if (strncmp(entry->mnt_dir, path, length) != 0 || entry->mnt_dir[length] != '/') continue;
    /* One that is covered, or behind a closed folder, is out of the command's reach too. */
    if (restrict_mount(entry->mnt_dir, MS_RDONLY) < 0 && errno != ENOENT && errno != EINVAL && errno != EACCES)
      error = errno;
  }
  endmntent(table);
  errno = error;
  return error ? -1 : 0;
}

static const char *unless_empty(const char *word) { return *word ? word : NULL; }

/* mount SOURCE TARGET TYPE FLAGS DATA PROPAGATION none|dir|file|auto MODE. With no source, only the propagation. */
int step_mount(char **args) {
  const char *source = args[0], *wanted = args[6];
  unsigned long flags = (unsigned long)number(args[3]), propagation = (unsigned long)number(args[5]);
  struct stat status = {.st_mode = S_IFDIR};
  if ((flags & (MS_BIND | MS_MOVE)) && !(flags & MS_REMOUNT) && stat(source, &status) < 0) return -1;
  bool is_file = strcmp(wanted, "file") == 0 || (strcmp(wanted, "auto") == 0 && !S_ISDIR(status.st_mode));
  enum creation creation = strcmp(wanted, "none") == 0 ? CREATE_NOTHING : is_file ? CREATE_FILE : CREATE_FOLDER;
  char target[PATH_MAX];
  if (resolve(args[1], creation, (mode_t)number(args[7]), target) < 0) return -1;

  if (*source && mount(source, target, unless_empty(args[2]), flags, unless_empty(args[4])) < 0) return -1;
  if ((flags & MS_BIND) && (flags & RESTRICTIONS) && restrict_mount(target, flags) < 0) return -1;
  if ((flags & MS_REC) && (flags & MS_RDONLY) && make_tree_read_only(target) < 0) return -1;
  return propagation ? mount(NULL, target, NULL, propagation, NULL) : 0;
}

/* restrict TARGET FLAGS */
int step_restrict(char **args) {
  char target[PATH_MAX];
  return resolve(args[0], CREATE_NOTHING, 0, target) < 0 ? -1 : restrict_mount(target, (unsigned long)number(args[1]));
}

/* detach TARGET */
int step_detach(char **args) {
  char target[PATH_MAX];
  return resolve(args[0], CREATE_NOTHING, 0, target) < 0 ? -1 : umount2(target, MNT_DETACH);
}

/*
 * borrow FD NAMESPACE_FD...: FD, a folder in other namespaces, becomes a bind of it that is attached nowhere.
 * There is no way back out of a user namespace, so a child goes in, and shares our descriptors.
 */
int step_borrow(char **args) {
  int folder = (int)number(args[0]), status;
  pid_t child = (pid_t)syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0);
  if (child == 0) {
    while (*++args)
      if (step_join(args) < 0) _exit(errno);
    int copy = (int)syscall(CALL_OPEN_TREE, folder, "", TREE_CLONE | AT_EMPTY_PATH);
    _exit(copy < 0 || closing(copy, dup2(copy, folder)) < 0 ? errno : 0);
  }
  if (child < 0 || waitpid(child, &status, 0) < 0) return -1;
  errno = WIFEXITED(status) ? WEXITSTATUS(status) : EINTR;
  return status == 0 ? 0 : -1;
}

/* attach FD TARGET: mounts what was borrowed. */
int step_attach(char **args) {
  int fd = (int)number(args[0]);
  return closing(fd, (int)syscall(CALL_MOVE_MOUNT, fd, "", AT_FDCWD, args[1], MOVE_FROM_FD));
}

/* pivot FOLDER. The old root is stacked on the new one and taken off, so it needs no mount point. */
int step_pivot(char **args) {
  if (chdir(args[0]) < 0 || syscall(SYS_pivot_root, ".", ".") < 0 || umount2(".", MNT_DETACH) < 0) return -1;
  return chdir("/");
}
