/** The steps that every container begins and ends with. */
import { existsSync, readFileSync } from "node:fs";
import { ifThere } from "../../host/files.js";
import { launcherPath } from "./launcher.js";
import { mountSteps, propagationStep } from "./mounts.js";
import { folder, quietly, type Step, step, within } from "./plan.js";

const CLONE = { mnt: 0x20000, cgroup: 0x2000000, uts: 0x4000000, ipc: 0x8000000, pid: 0x20000000, net: 0x40000000 };

/**
 * What a package manager needs of root: CHOWN, DAC_OVERRIDE, FOWNER, FSETID, KILL, SETGID, SETUID, SETPCAP,
 * NET_BIND_SERVICE, NET_ADMIN, NET_RAW, SYS_CHROOT, MKNOD, AUDIT_WRITE and SETFCAP. Without SYS_ADMIN, read-only stays so.
 */
const ROOT_CAPABILITIES = [0, 1, 3, 4, 5, 6, 7, 8, 10, 12, 13, 18, 27, 29, 31].reduce(
  (mask, bit) => mask + 2 ** bit,
  0,
);
const SYS_ADMIN = 2 ** 21;

/**
 * A container is put together in memory, over a folder that every machine has and no container needs. So a start
 * needs no place to write. The outer mount cannot be bound, which keeps the stage out of a bind of /proc or of /.
 */
export const STAGE_COVER = existsSync("/proc/tty") ? "/proc/tty" : "/proc/fs";
export const STAGE = `${STAGE_COVER}/stage`;
export const ROOTFS = `${STAGE}/root`;

export interface Identity {
  readonly uid: number;
  readonly gid: number;
}

export const callerIdentity = (): Identity => ({ uid: process.geteuid?.() ?? 0, gid: process.getegid?.() ?? 0 });

export function userNamespaceAdvice(sysctl: (name: string) => string | undefined = readSysctl): string {
  if (sysctl("user.max_user_namespaces") === "0")
    return "User namespaces are off. An admin turns them on with `sysctl -w user.max_user_namespaces=15000`.";
  if (sysctl("kernel.unprivileged_userns_clone") === "0")
    return "User namespaces are off. An admin turns them on with `sysctl -w kernel.unprivileged_userns_clone=1`.";
  if (sysctl("kernel.apparmor_restrict_unprivileged_userns") === "1")
    return `AppArmor restricts user namespaces. An admin gives ${launcherPath()} a profile with "userns,", or runs \`sysctl -w kernel.apparmor_restrict_unprivileged_userns=0\`.`;
  return "User namespaces must be allowed: by user.max_user_namespaces, by the kernel's CONFIG_USER_NS, and by any container or systemd unit that this runs in. They never work in a chroot.";
}

function readSysctl(name: string): string | undefined {
  const path = `/proc/sys/${name.replace(".", "/")}`;
  return existsSync(path) ? readFileSync(path, "utf8").trim() : undefined;
}

export function unshare(...names: (keyof typeof CLONE)[]): Step {
  const flags = names.reduce((all, name) => all | CLONE[name], 0);
  const advice = "An admin may have to raise user.max_*_namespaces with sysctl.";
  return step("unshare", [flags], `cannot make namespaces (${names.join(", ")})`, advice);
}

export const hideStage = (): Step => propagationStep(STAGE_COVER, "unbindable");

type Optional = "net" | "ipc" | "uts";

const settlingSteps = (others: readonly Optional[]): Step[] => [
  ...(others.includes("net") ? [step("loopback", [], "cannot bring the loopback interface up")] : []),
  step("remember-proc", [], "cannot open /proc"),
];

/** Descriptors, in the order in which they are joined. */
export type Namespaces = readonly number[];

/** It may have been deleted. */
const workingFolder = (): string => ifThere(() => process.cwd()) ?? "/";

/** In the place of `openingSteps`, where another launcher has made the namespaces and the stage. */
export function resumingSteps(home: Namespaces, others: readonly Optional[]): Step[] {
  return [
    ...home.map((fd) => step("join", [fd], "cannot join the namespace in which the image is mounted")),
    // To join is to move to the root, and hooks start in the caller's folder.
    quietly(step("chdir", [workingFolder()], "")),
    ...(others.length > 0 ? [unshare(...others)] : []),
    ...settlingSteps(others),
  ];
}

/** New user and mount namespaces, and the stage. With no identity, root keeps its real privileges. */
export function openingSteps(inside: Identity | undefined, others: readonly Optional[] = []): Step[] {
  const advice = userNamespaceAdvice();
  const inMemory = (target: string): Step[] =>
    mountSteps({ source: "qrmi", target, type: "tmpfs", options: ["x-create=dir", "mode=755"] });
  return [
    ...(inside ? [step("user", [inside.uid, inside.gid], "cannot make a user namespace", advice)] : []),
    unshare("mnt", ...others),
    // What the machine mounts later, such as an automounted folder, still reaches the binds.
    { ...propagationStep("/", "rslave"), advice },
    ...settlingSteps(others),
    ...inMemory(STAGE_COVER),
    ...inMemory(STAGE),
    hideStage(),
    folder(ROOTFS),
  ];
}

/** A companion keeps that file open, and so its lock, for as long as the command runs. */
export const guardStep = (fd: number, title: string): Step => step("guard", ["qrmi-guard", fd], `cannot hold ${title}`);

export const supervise = (): Step => step("supervise", [], "cannot start a process in the PID namespace");

/** The rest of the plan runs as PID 1, with a /proc to match. */
export function pidNamespaceSteps(): Step[] {
  const options = ["x-create=dir", "nosuid", "nodev", "noexec"];
  return [unshare("pid"), supervise(), ...mountSteps({ source: "proc", target: "/proc", type: "proc", options })];
}

export const pivotSteps = (): Step[] => [step("pivot", [ROOTFS], "cannot switch to the container's root"), within("/")];

/** A UTS namespace is of no use to a root who cannot set the host's name, which takes SYS_ADMIN. */
export function privilegeSteps(isRoot: boolean, hasUtsNamespace = false): Step[] {
  const kept = isRoot ? ROOT_CAPABILITIES + (hasUtsNamespace ? SYS_ADMIN : 0) : 0;
  const drop = step("capabilities", [kept], "cannot drop capabilities");
  return isRoot
    ? [step("fake-root", [], "cannot act as root", "The kernel needs CONFIG_SECCOMP_FILTER."), drop]
    : [drop];
}

const LIMITS = { data: 2, openFiles: 7 };

export function limitSteps(
  limits: { readonly [Name in keyof typeof LIMITS]?: number | undefined },
  kind: "soft" | "hard",
): Step[] {
  return (Object.keys(LIMITS) as (keyof typeof LIMITS)[]).flatMap((name) => {
    const value = limits[name];
    if (value === undefined || !Number.isFinite(value)) return [];
    return step("limit", [LIMITS[name], Math.floor(value), kind], `cannot set the limit ${name}`);
  });
}

/** `name` is what the program sees as its own. */
export function execStep([program = "", ...args]: readonly string[], name = program): Step {
  return step("exec", [program, name, ...args], `cannot run ${program || '""'} in the container`);
}
