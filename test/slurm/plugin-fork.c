/*
 * A fork() for programs that have threads and run under ASan. GCC 12's allocator does not guard its locks across a
 * fork, so a child hangs if another thread was allocating. This keeps a child only if all slept while it was made.
 */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { AWAKE = -1 };

static long sleeps_of(int threads, const char *thread) {
  char path[300], status[8192] = "";
  snprintf(path, sizeof path, "%s/status", thread);
  int file = openat(threads, path, O_RDONLY);
  ssize_t length = read(file, status, sizeof status - 1);
  close(file);
  if (length <= 0 || !strstr(status, "\nState:\tS")) return AWAKE;
  const char *count = strstr(status, "\nvoluntary_ctxt_switches:");
  return count ? atol(strchr(count, ':') + 1) : 0;
}

/* A number that changes whenever another thread has run. It allocates nothing. */
static long activity(void) {
  _Alignas(struct dirent64) char entries[8192];
  int threads = open("/proc/self/task", O_RDONLY | O_DIRECTORY);
  long sum = 0, size = getdents64(threads, entries, sizeof entries);
  for (long at = 0; at < size && sum != AWAKE; at += ((struct dirent64 *)(entries + at))->d_reclen) {
    const char *name = ((struct dirent64 *)(entries + at))->d_name;
    if (name[0] == '.' || atoi(name) == gettid()) continue;
    long sleeps = sleeps_of(threads, name);
    sum = sleeps == AWAKE ? AWAKE : sum + sleeps + atoi(name);
  }
  close(threads);
  return sum;
}

pid_t fork(void) {
  pid_t (*real_fork)(void) = dlsym(RTLD_NEXT, "fork");
  for (;; usleep(200)) {
    long before = activity();
    if (before == AWAKE) continue;
    int gate[2];
    if (pipe2(gate, O_CLOEXEC) != 0) return -1;
    pid_t child = real_fork();
    char go = 0;
    if (child == 0) {
      close(gate[1]);
      if (TEMP_FAILURE_RETRY(read(gate[0], &go, 1)) != 1) _exit(1);
      close(gate[0]);
      return 0;
    }
    int is_done = child < 0 || (activity() == before && write(gate[1], &go, 1) == 1);
    close(gate[0]);
    close(gate[1]);
    if (is_done) return child;
    kill(child, SIGKILL);
    waitpid(child, NULL, 0);
  }
}
