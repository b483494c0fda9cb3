#include "embedded.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "locate.h"
#include "message.h"

static const char IPC[] = "ipc://", SPEAKER[] = "qrun: ";

/* A descriptor, or -1. */
static int dial(const char *path, int flags) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  if (strlen(path) >= sizeof address.sun_path) return errno = ENAMETOOLONG, -1;
  strcpy(address.sun_path, path);
  int link = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0);
  if (link < 0 || connect(link, (struct sockaddr *)&address, sizeof address) == 0) return link;
  int error = errno;
  close(link);
  return errno = error, -1;
}

/* After a reboot anyone may own the old socket's folder. */
static bool is_in_private_folder(const char *path) {
  char copy[PATH_MAX];
  struct stat folder;
  snprintf(copy, sizeof copy, "%s", path);
  return lstat(dirname(copy), &folder) == 0 && S_ISDIR(folder.st_mode) && folder.st_uid == getuid() &&
         !(folder.st_mode & 077);
}

bool qrmi_embedded_find(const char *home, struct qrmi_endpoint *endpoint) {
  char host[HOST_NAME_MAX + 1] = "", path[PATH_MAX];
  gethostname(host, sizeof host - 1);
  snprintf(path, sizeof path, "%s/%s/service.json", home, host);
  FILE *file = fopen(path, "re");
  if (!file) return false;
  json_t *notice = json_loadf(file, 0, NULL);
  fclose(file);
  struct qrmi_failure ignored;
  const char *text = qrmi_text_of(notice, "endpoint");
  bool is_named = text && qrmi_endpoint_parse(text, endpoint, &ignored) && !endpoint->is_tcp;
  json_decref(notice);

  const char *socket = endpoint->address + strlen(IPC);
  int probe = is_named && is_in_private_folder(socket) ? dial(socket, SOCK_NONBLOCK) : -1;
  if (probe >= 0) close(probe);
  return probe >= 0;
}

/* Reads and closes what `qrun endpoint` has printed, which is the endpoint or else the reason. */
static bool read_answer(int from, struct qrmi_endpoint *endpoint, struct qrmi_failure *failure) {
  char text[8192];
  size_t length = 0;
  for (ssize_t count; (count = TEMP_FAILURE_RETRY(read(from, text + length, sizeof text - 1 - length))) > 0;)
    length += (size_t)count;
  close(from);
  while (length > 0 && text[length - 1] == '\n') length--;
  text[length] = '\0';

  for (char *line = text; (line = strstr(line, IPC)); line++) {
    if (line != text && line[-1] != '\n') continue;
    line[strcspn(line, "\n")] = '\0';
    return qrmi_endpoint_parse(line, endpoint, failure);
  }
  const char *reason = text + (strncmp(text, SPEAKER, strlen(SPEAKER)) == 0 ? strlen(SPEAKER) : 0);
  return qrmi_fail(failure, "service_unavailable", "%s",
                   *reason ? reason : "`qrun endpoint` did not start the service.");
}

/* In a container, a process outside runs `qrun endpoint` for whoever connects. */
static bool ask_starter(const char *path, struct qrmi_endpoint *endpoint, struct qrmi_failure *failure) {
  int link = dial(path, 0);
  if (link >= 0) return read_answer(link, endpoint, failure);
  return qrmi_fail(failure, "service_unavailable",
                   "the embedded service cannot be started from this container, whose first command has ended (%s).",
                   strerror(errno));
}

/* A library that is used where it was built goes with that checkout's own qrun. */
static bool find_own_qrun(char script[static PATH_MAX]) {
  Dl_info library;
  char path[PATH_MAX];
  char *build = dladdr(IPC, &library) && realpath(library.dli_fname, path) ? strstr(path, "/bindings/c/build/") : NULL;
  if (!build) return false;
  return snprintf(script, PATH_MAX, "%.*s/dist/qrun/main.cjs", (int)(build - path), path) < PATH_MAX &&
         access(script, R_OK) == 0;
}

/* Gives an errno, or 0. The service outlives this program, so it gets none of its descriptors or blocked signals. */
static int run(char *const command[], char *const environment[], int output) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&files, output, STDERR_FILENO);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
#if defined(__GLIBC__) && (__GLIBC__ > 2 || __GLIBC_MINOR__ >= 34)
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
#endif
  posix_spawnattr_t attributes;
  sigset_t none;
  sigemptyset(&none);
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);

  pid_t child;
  int error = posix_spawnp(&child, command[0], &files, &attributes, command, environment);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  /* The program may ignore SIGCHLD or reap the child itself, so only the output tells how it went. */
  if (!error) TEMP_FAILURE_RETRY(waitpid(child, NULL, 0));
  return error;
}

static char **environment_for_qrun(char *home_entry) {
  size_t count = 0, kept = 0;
  while (environ && environ[count]) count++;
  char **entries = calloc(count + 2, sizeof *entries);
  if (!entries) return NULL;
  entries[kept++] = home_entry;
  for (size_t at = 0; at < count; at++)
    if (!qrmi_is_job_variable(environ[at]) && strncmp(environ[at], "QRMI_HOME=", strlen("QRMI_HOME=")) != 0)
      entries[kept++] = environ[at];
  return entries;
}

static bool ask_qrun(const char *home, struct qrmi_endpoint *endpoint, struct qrmi_failure *failure) {
  char qrun[PATH_MAX], home_entry[sizeof "QRMI_HOME=" + PATH_MAX];
  const char *named = qrmi_variable("QRMI_QRUN");
  bool is_own = !named && find_own_qrun(qrun);
  if (!is_own) snprintf(qrun, sizeof qrun, "%s", named ? named : "qrun");
  char *with_node[] = {(char[]){"node"}, qrun, (char[]){"endpoint"}, (char[]){"--embedded"}, NULL};
  char **command = is_own ? with_node : with_node + 1;
  snprintf(home_entry, sizeof home_entry, "QRMI_HOME=%s", home);
  char **environment = environment_for_qrun(home_entry);
  if (!environment) return qrmi_fail_for_memory(failure);

  /* Not a pipe, whose end would never come if another thread forked meanwhile. */
  int output = memfd_create("qrun", MFD_CLOEXEC);
  int error = output < 0 ? errno : run(command, environment, output);
  free(environment);
  if (!error && lseek(output, 0, SEEK_SET) == 0) return read_answer(output, endpoint, failure);
  if (output >= 0) close(output);
  if (named || is_own || error != ENOENT)
    return qrmi_fail(failure, "service_unavailable", "cannot run %s to start the service: %s.", command[0],
                     strerror(error));
  return qrmi_fail(failure, "service_unavailable",
                   "there is no service to run on: no `qrun` is on PATH to start one. Ask your admin for the site's "
                   "QRMI_ENDPOINT, or install qrun as docs/install.md says, or set QRMI_QRUN to its path.");
}

bool qrmi_embedded_start(const char *home, struct qrmi_endpoint *endpoint, struct qrmi_failure *failure) {
  const char *starter = qrmi_variable("QRMI_STARTER");
  if (starter) return ask_starter(starter, endpoint, failure);
  if (qrmi_embedded_find(home, endpoint)) return true;
  /* PATH, and whatever else Node obeys, would be the choice of a less privileged user. */
  if (getauxval(AT_SECURE))
    return qrmi_fail(failure, "service_unavailable", "a set-user-ID program cannot start the embedded service.");
  return ask_qrun(home, endpoint, failure);
}
