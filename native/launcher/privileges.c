#include <errno.h>
#include <linux/audit.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdint.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "launcher.h"

#if defined(__x86_64__)
#define ARCHITECTURE AUDIT_ARCH_X86_64
#elif defined(__aarch64__)
#define ARCHITECTURE AUDIT_ARCH_AARCH64
#elif defined(__powerpc64__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define ARCHITECTURE AUDIT_ARCH_PPC64LE
#elif defined(__riscv) && __riscv_xlen == 64
#define ARCHITECTURE AUDIT_ARCH_RISCV64
#else
#error "The launcher is for x86-64, AArch64, little-endian POWER and RISC-V."
#endif

static int keep_only(uint64_t kept, bool is_inheritable) {
  struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
  struct __user_cap_data_struct halves[2];
  if (syscall(SYS_capget, &header, halves) < 0) return -1;
  for (int half = 0; half < 2; half++) {
    halves[half].effective = halves[half].permitted &= (uint32_t)(kept >> 32 * half);
    halves[half].inheritable = is_inheritable ? halves[half].permitted : 0;
  }
  return (int)syscall(SYS_capset, &header, halves);
}

/* Lets the next program keep the namespace's capabilities, which a user other than root loses at exec. */
int lend_capabilities(void) {
  if (geteuid() == 0) return 0;
  if (keep_only(UINT64_MAX, true) < 0) return -1;
  for (unsigned long each = 0; prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, each, 0, 0) == 0;) each++;
  return 0;
}

/* capabilities MASK: no program gets another, even by a file's capabilities. */
int step_capabilities(char **args) {
  uint64_t kept = number(args[0]);
  for (unsigned long each = 0; each < 64; each++)
    if (!(kept >> each & 1) && prctl(PR_CAPBSET_DROP, each, 0, 0, 0) < 0 && errno != EINVAL) return -1;
  return keep_only(kept, false);
}

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define ALLOW BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)
#define FAKE(call) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO)

/* Only one user and one group exist in the namespace, so a change to another succeeds and does nothing. */
int step_fake_root(char **args) {
  (void)args;
  struct sock_filter rules[] = {
      LOAD(arch),      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ARCHITECTURE, 1, 0),
      ALLOW,           LOAD(nr),
#ifdef SYS_chown
      FAKE(chown),     FAKE(lchown),
#endif
      FAKE(fchown),    FAKE(fchownat),
      FAKE(setuid),    FAKE(setgid),
      FAKE(setreuid),  FAKE(setregid),
      FAKE(setresuid), FAKE(setresgid),
      FAKE(setfsuid),  FAKE(setfsgid),
      FAKE(setgroups), ALLOW,
  };
  struct sock_fprog filter = {.len = sizeof rules / sizeof *rules, .filter = rules};
  /* Without the flag, some kernels slow a filtered process down with a defence against speculation. */
  return (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW, &filter);
}

int step_no_new_privileges(char **args) {
  (void)args;
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
}
