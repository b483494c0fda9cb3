#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "launcher.h"

/* The kernel's own limit. */
#define MOST_LINKS 40

static const char *root = "";

static int failing(int error) {
  errno = error;
  return -1;
}

static int join(char into[PATH_MAX], const char *left, const char *right) {
  char joined[PATH_MAX];
  if (snprintf(joined, PATH_MAX, "%s/%s", left, right) >= PATH_MAX) return failing(ENAMETOOLONG);
  strcpy(into, joined);
  return 0;
}

/* Another start may make the same one at the same moment. */
static int create(const char *path, bool is_file, mode_t mode) {
  mode_t mask = umask(0);
  int result = is_file ? open(path, O_WRONLY | O_CREAT | O_EXCL, mode & 0666) : mkdir(path, mode);
  umask(mask);
  if (is_file && result >= 0) close(result);
  return result < 0 && errno != EEXIST ? -1 : 0;
}

/* A mount point of mode 0 that now lies on the way to another must let the command through. */
static void open_up(const char *folder) {
  struct stat status;
  if (stat(folder, &status) == 0 && status.st_mode == S_IFDIR) chmod(folder, 0755);
}

/* No link and no ".." leads out of the root. `mode` is for the last part, if that has to be made. */
int resolve(const char *path, enum creation creation, mode_t mode, char found[PATH_MAX]) {
  char rest[PATH_MAX], link[PATH_MAX];
  size_t root_length = strlen(root);
  if (join(rest, "", path) < 0) return -1;
  strcpy(found, root);
  int links = 0;
  for (char *next = rest; *(next += strspn(next, "/"));) {
    const char *part = next;
    next += strcspn(next, "/");
    if (*next) *next++ = '\0';
    if (strcmp(part, ".") == 0) continue;
    size_t parent_length = strlen(found);
    if (strcmp(part, "..") == 0) {
      if (parent_length > root_length) *strrchr(found, '/') = '\0';
      continue;
    }
    if (join(found, found, part) < 0) return -1;
    ssize_t length = readlink(found, link, PATH_MAX - 1);
    if (length >= 0) {
      if (++links > MOST_LINKS) return failing(ELOOP);
      link[length] = '\0';
      found[link[0] == '/' ? root_length : parent_length] = '\0';
      if (join(rest, link, next) < 0) return -1;
      next = rest;
    } else if (errno == ENOENT && creation != CREATE_NOTHING) {
      bool is_last = !next[strspn(next, "/")];
      if (create(found, is_last && creation == CREATE_FILE, is_last ? mode : 0755) < 0) return -1;
    } else if (errno != EINVAL) {
      return -1;
    } else if (creation != CREATE_NOTHING && *next) {
      open_up(found);
    }
  }
  if (!*found) strcpy(found, "/");
  return 0;
}

/* Makes the folders above a path, and removes the file or link that is there. */
static int make_room(char *path, char found[PATH_MAX]) {
  char *slash = strrchr(path, '/');
  if (!slash) return failing(EINVAL);
  *slash = '\0';
  if (resolve(path, CREATE_FOLDER, 0755, found) < 0 || join(found, found, slash + 1) < 0) return -1;
  return unlink(found) < 0 && errno != ENOENT ? -1 : 0;
}

/* within FOLDER */
int step_within(char **args) {
  if (strlen(args[0]) >= PATH_MAX) return failing(ENAMETOOLONG);
  root = strcmp(args[0], "/") == 0 ? "" : args[0];
  return 0;
}

/* folder PATH MODE */
int step_folder(char **args) {
  char path[PATH_MAX];
  return resolve(args[0], CREATE_FOLDER, (mode_t)number(args[1]), path);
}

/* file PATH MODE TEXT */
int step_file(char **args) {
  char path[PATH_MAX];
  int fd = make_room(args[0], path) < 0 ? -1 : open(path, O_WRONLY | O_CREAT | O_EXCL, 0600);
  if (fd < 0) return -1;
  return closing(fd, write_text(fd, args[2]) < 0 ? -1 : fchmod(fd, (mode_t)number(args[1])));
}

/* link PATH TO */
int step_link(char **args) {
  char path[PATH_MAX];
  return make_room(args[0], path) < 0 ? -1 : symlink(args[1], path);
}
