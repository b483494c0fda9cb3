/*
 * qrmi-zfs-mount mount|unmount FOLDER
 *
 * Linux lets no user mount, whatever `zfs allow` says. An admin gives this program CAP_SYS_ADMIN, and it does just one
 * thing with that: in a dataset whose top folder is the caller's, it mounts or unmounts a child in its natural place.
 * The caller names no dataset and no option. All checks are made on open descriptors, so no path can be swapped.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* The tests build it for tmpfs, as they have no kernel ZFS. */
#ifndef FILE_SYSTEM
#define FILE_SYSTEM "zfs"
#endif

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.:-"

static const char *folder;

static _Noreturn void refuse(const char *why) {
  fprintf(stderr, "qrmi-zfs-mount: %s: %s\n", folder, why);
  exit(EXIT_FAILURE);
}

static int checked(int result) {
  if (result < 0 && errno == EPERM) refuse("this program lacks its capability. See `setcap` in docs/zfs.md");
  if (result < 0) refuse(strerror(errno));
  return result;
}

static FILE *open_text(const char *path) {
  FILE *file = fopen(path, "re");
  if (!file) refuse(strerror(errno));
  return file;
}

static long mount_id(int fd) {
  char text[PATH_MAX];
  snprintf(text, sizeof text, "/proc/self/fdinfo/%d", fd);
  FILE *info = open_text(text);
  long id = -1;
  while (id < 0 && fgets(text, sizeof text, info)) sscanf(text, "mnt_id: %ld", &id);
  fclose(info);
  return id;
}

/* The dataset that is mounted, whole, on this very folder. Empty if there is none. */
static void dataset_at(int fd, char dataset[PATH_MAX]) {
  *dataset = '\0';
  long id = mount_id(fd);
  int above = checked(openat(fd, "..", O_PATH | O_CLOEXEC));
  if (mount_id(above) == id) return;
  FILE *table = open_text("/proc/self/mountinfo");
  char *line = NULL, root[3];
  for (size_t room = 0; getline(&line, &room, table) > 0;) {
    long each;
    if (sscanf(line, "%ld %*s %*s %2s", &each, root) != 2 || each != id || strcmp(root, "/") != 0) continue;
    const char *kind = strstr(line, " - "), *wanted = " - " FILE_SYSTEM " ";
    if (kind && strncmp(kind, wanted, strlen(wanted)) == 0) sscanf(kind + strlen(wanted), "%1023s", dataset);
  }
  free(line);
  fclose(table);
}

/* A stream that a user receives may hold a setuid file of root's. Our flags reach neither a boot nor a snapshot's mount. */
static void check_setuid_is_off(int top) {
  struct statvfs mounted;
  checked(fstatvfs(top, &mounted));
  if (!(mounted.f_flag & ST_NOSUID) || !(mounted.f_flag & ST_NODEV))
    refuse("the dataset above it needs setuid=off and devices=off");
  FILE *parameter = fopen("/sys/module/zfs/parameters/zfs_snapshot_no_setuid", "re");
  if (parameter && fgetc(parameter) == '0') refuse("the ZFS module needs zfs_snapshot_no_setuid=1");
}

int main(int count, char **args) {
  if (count != 3 || (strcmp(args[1], "mount") != 0 && strcmp(args[1], "unmount") != 0)) {
    fputs("qrun runs this program. Usage: qrmi-zfs-mount mount|unmount FOLDER\n", stderr);
    return 2;
  }
  folder = args[2];
  char *above = strdup(folder), *name = above ? strrchr(above, '/') : NULL;
  if (!name) refuse("it is no whole path");
  *name++ = '\0';
  if (name[strspn(name, NAME_CHARACTERS)] || !name[strspn(name, ".")]) refuse("no dataset has such a name");

  struct stat status;
  char parent[PATH_MAX], wanted[2 * PATH_MAX], present[PATH_MAX], place[64];
  int top = checked(open(above, O_PATH | O_DIRECTORY | O_CLOEXEC));
  checked(fstat(top, &status));
  dataset_at(top, parent);
  if (!*parent || status.st_uid != getuid()) refuse("it is not directly in a dataset of yours");
  snprintf(wanted, sizeof wanted, "%s/%s", parent, name);

  int point = checked(openat(top, name, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  if (strcmp(args[1], "mount") == 0) {
    if (mount_id(point) != mount_id(top)) refuse("something is mounted there");
    check_setuid_is_off(top);
    snprintf(place, sizeof place, "/proc/self/fd/%d", point);
    checked(mount(wanted, place, FILE_SYSTEM, MS_NOSUID | MS_NODEV, NULL));
    return EXIT_SUCCESS;
  }
  dataset_at(point, present);
  if (strcmp(present, wanted) != 0) refuse("its dataset is not mounted there");
  /* An open descriptor would keep it busy. A mount point cannot be renamed, so the name still means the same. */
  close(point);
  checked(fchdir(top));
  checked(umount2(name, UMOUNT_NOFOLLOW));
  return EXIT_SUCCESS;
}
