// What Node cannot do by itself. It has threads, so it cannot enter a user namespace: it becomes the launcher instead.
#include <fcntl.h>
#include <napi.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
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

// become(launcher, plan, kept, blocking) returns only by throwing. The plan goes in memory, not in arguments, which
// every user can read.
void become(const Napi::CallbackInfo &call) {
  std::string launcher = call[0].As<Napi::String>();
  auto plan = call[1].As<Napi::Buffer<char>>();
  int fd = memfd_create("plan", 0);
  if (fd < 0) return fail(call);
  for (size_t done = 0; done < plan.Length();) {
    ssize_t count = write(fd, plan.Data() + done, plan.Length() - done);
    if (count < 0) return fail(call);
    done += static_cast<size_t>(count);
  }
  lseek(fd, 0, SEEK_SET);
  clearFlag(call[2], F_GETFD, F_SETFD, FD_CLOEXEC);
  clearFlag(call[3], F_GETFL, F_SETFL, O_NONBLOCK);
  // Node ignores these two, and an ignored signal stays so across exec.
  signal(SIGPIPE, SIG_DFL);
  signal(SIGXFSZ, SIG_DFL);
  execl(launcher.c_str(), launcher.c_str(), "--fd", std::to_string(fd).c_str(), nullptr);
  fail(call);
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
  exports.Set("lock", Napi::Function::New(env, lock));
  exports.Set("tryLock", Napi::Function::New(env, tryLock));
  exports.Set("whiteOut", Napi::Function::New(env, whiteOut));
  return exports;
}

}  // namespace

NODE_API_MODULE(qrmi_native, init)
