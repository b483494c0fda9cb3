/* The launcher carries out a plan, and decides nothing. src/containers/runtime/plan.ts describes the plan. */
#ifndef QRMI_LAUNCHER_H
#define QRMI_LAUNCHER_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

/* A step gets its arguments, which end with NULL. It gives 0, or -1 with errno set. */
typedef int step_function(char **args);

/* The errno of a step whose program failed, and has itself said why. */
#define PROGRAM_FAILED 4096

/* plan.c */
void run_words(char **words);
void run_file(int fd);
unsigned long long number(const char *word);
int write_text(int fd, const char *text);
int text_in_memory(const char *text);
/* Closes fd, keeps errno, and gives result. */
int closing(int fd, int result);

/* paths.c: a path is taken as if the folder of the last `within` step were the root. */
enum creation { CREATE_NOTHING, CREATE_FOLDER, CREATE_FILE };
int resolve(const char *path, enum creation creation, mode_t mode, char found[PATH_MAX]);
step_function step_within, step_folder, step_file, step_link;

/* mounts.c */
step_function step_mount, step_restrict, step_detach, step_pivot, step_borrow, step_attach;

/* namespaces.c */
step_function step_user, step_unshare, step_join, step_enter, step_loopback;

/* privileges.c */
int lend_capabilities(void);
step_function step_capabilities, step_fake_root, step_no_new_privileges;

/* programs.c */
void close_from(int first, int spared);
void ignore_signals(void);
step_function step_run, step_serve, step_extend;

/* supervisor.c */
step_function step_remember_proc, step_supervise, step_afterwards, step_die_with_parent;

/* process.c */
step_function step_chdir, step_limit, step_environment, step_expect, step_exec, step_pause, step_unlock;

/* companions.c */
step_function step_background, step_hold, step_attend, step_guard;

#endif
