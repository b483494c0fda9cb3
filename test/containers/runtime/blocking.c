/* Blocks all signals for a moment, as a C library does to make a thread. With an argument, it awaits SIGTERM instead. */
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <unistd.h>

static void say_up(void) {
  puts("up");
  fflush(stdout);
}

int main(int count, char **args) {
  (void)args;
  if (count > 1) {
    sigset_t term;
    struct signalfd_siginfo info;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    sigprocmask(SIG_BLOCK, &term, NULL);
    say_up();
    return read(signalfd(-1, &term, 0), &info, sizeof info) > 0 ? 42 : 1;
  }
  uint64_t all = UINT64_MAX, none = 0;
  syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, NULL, sizeof all);
  say_up();
  usleep(300000);
  syscall(SYS_rt_sigprocmask, SIG_SETMASK, &none, NULL, sizeof none);
  sleep(30);
  return 0;
}
