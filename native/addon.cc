// What Node cannot do by itself. It has threads, so it cannot enter a user namespace: it becomes the launcher instead.
#include <fcntl.h>
#include <napi.h>
#include <signal.h>
#include <spawn.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <string>

namespace {

void fail(const Napi::CallbackInfo &call) { Napi::Error::New(call.Env(), strerror(errno)).ThrowAsJavaScriptException(); }

void clearFlag(Napi::Value descriptors, int get, int set, int flag) {
  auto list = descriptors.As<Napi::Array>();
  for (uint32_t index = 0; index < list.Length(); index++) {
    int fd = list.Get(index).As<Napi::Number>();
    int flags = fcntl(fd, get);
    if (flags >= 0) fcntl(fd, set, flags & ~flag);
  }
}

// A plan goes in memory, not in arguments, which every user can read. Gives a descriptor that outlasts exec, or -1.
int planFile(Napi::Value words) {
  auto plan = words.As<Napi::Buffer<char>>();
  int fd = memfd_create("plan", 0);
  if (fd < 0) return -1;
  for (size_t done = 0; done < plan.Length();) {
    ssize_t count = write(fd, plan.Data() + done, plan.Length() - done);
    if (count < 0) return -1;
    done += static_cast<size_t>(count);
  }
  return lseek(fd, 0, SEEK_SET) < 0 ? -1 : fd;
}

// become(launcher, plan, kept, blocking) returns only by throwing.
void become(const Napi::CallbackInfo &call) {
  std::string launcher = call[0].As<Napi::String>();
  int fd = planFile(call[1]);
  if (fd < 0) return fail(call);
  clearFlag(call[2], F_GETFD, F_SETFD, FD_CLOEXEC);
  clearFlag(call[3], F_GETFL, F_SETFL, O_NONBLOCK);
  // Node ignores these two, and an ignored signal stays so across exec.
  signal(SIGPIPE, SIG_DFL);
  signal(SIGXFSZ, SIG_DFL);
  execl(launcher.c_str(), launcher.c_str(), "--fd", std::to_string(fd).c_str(), nullptr);
  fail(call);
}

// Gives 0 or errno.
int spawnLauncher(pid_t *pid, std::string launcher, int plan, int link, int errors) {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, link, STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, link, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, errors, STDERR_FILENO);
  std::string flag = "--fd", number = std::to_string(plan);
  char *args[] = {launcher.data(), flag.data(), number.data(), nullptr};
  int error = posix_spawn(pid, launcher.c_str(), &actions, nullptr, args, environ);
  posix_spawn_file_actions_destroy(&actions);
  return error;
}

// visit(launcher, plan, look) runs a plan that ends in `pause`, and calls look(pid) during that, if it gets so far.
// It gives the launcher's standard error. To load child_process and fork Node would take longer than all of this.
Napi::Value visit(const Napi::CallbackInfo &call) {
  int plan = planFile(call[1]), errors = memfd_create("errors", MFD_CLOEXEC), link[2] = {-1, -1};
  bool isReady = plan >= 0 && errors >= 0 && socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, link) == 0;
  pid_t pid = 0;
  int error = isReady ? spawnLauncher(&pid, call[0].As<Napi::String>(), plan, link[1], errors) : errno;
  close(plan);
  close(link[1]);
  char text[4096];
  if (!error && TEMP_FAILURE_RETRY(read(link[0], text, 1)) > 0)
    call[2].As<Napi::Function>().Call({Napi::Number::New(call.Env(), pid)});
  close(link[0]);
  if (!error) TEMP_FAILURE_RETRY(waitpid(pid, nullptr, 0));
  ssize_t length = pread(errors, text, sizeof text, 0);
  close(errors);
  errno = error;
  if (error) fail(call);
  if (call.Env().IsExceptionPending()) return call.Env().Undefined();
  return Napi::String::New(call.Env(), text, length < 0 ? 0 : static_cast<size_t>(length));
}

// lock(fd) waits for an exclusive lock, which ends when the file is closed.
void lock(const Napi::CallbackInfo &call) {
  while (flock(call[0].As<Napi::Number>(), LOCK_EX) < 0)
    if (errno != EINTR) return fail(call);
}

// tryLock(fd, isShared) and whiteOut(path) give 0 or errno.
Napi::Value outcome(const Napi::CallbackInfo &call, int result) {
  return Napi::Number::New(call.Env(), result < 0 ? errno : 0);
}

Napi::Value tryLock(const Napi::CallbackInfo &call) {
  return outcome(call, flock(call[0].As<Napi::Number>(), LOCK_NB | (call[1].ToBoolean() ? LOCK_SH : LOCK_EX)));
}

// By this device, which any user may make, a layer of an overlay hides a name in those below.
Napi::Value whiteOut(const Napi::CallbackInfo &call) {
  auto path = call[0].As<Napi::Buffer<char>>();
  return outcome(call, mknod(std::string(path.Data(), path.Length()).c_str(), S_IFCHR, 0));
}

Napi::Object init(Napi::Env env, Napi::Object exports) {
  exports.Set("become", Napi::Function::New(env, become));
  exports.Set("visit", Napi::Function::New(env, visit));
  exports.Set("lock", Napi::Function::New(env, lock));
  exports.Set("tryLock", Napi::Function::New(env, tryLock));
  exports.Set("whiteOut", Napi::Function::New(env, whiteOut));
  return exports;
}

}  // namespace

NODE_API_MODULE(qrmi_native, init)
