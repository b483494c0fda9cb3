/** What every container gets: the machine's /proc, /sys and /dev, its names for hosts, the time zone and the user. */
import { existsSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { mountSteps, readOnlyStep } from "../runtime/mounts.js";
import { ROOTFS } from "../runtime/namespaces.js";
import { file, folder, quietly, type Step } from "../runtime/plan.js";
import type { Settings } from "../settings.js";
import { bindMount, type Changes, type Mount, type StartRequest, tmpfsMount } from "../start/request.js";
import type { RootFiles } from "../start/root.js";
import { type Shape, stubModeOf } from "../start/shape.js";
import { cgroupSteps } from "./cgroups.js";
import { minimalDevSteps } from "./devices.js";
import { pmiMounts, pmiVariables } from "./pmi.js";
import type { SiteFiles, StockName } from "./site.js";
import { accountOf, userFiles } from "./users.js";

/** In memory, for files that have no place in a stored root. */
const OWN = "/run/qrmi-container";

export interface StockResult {
  readonly steps: Step[];
  readonly mounts: Mount[];
  /** Paths in the root that the steps write. */
  readonly touched: string[];
  /** Variables beneath the image's, and above them. */
  readonly defaults: Changes;
  readonly variables: Changes;
}

/** A mounts.d that has a file of the same name, as enroot's has, takes the place of a list. */
export function stockMounts(files: RootFiles, { isPersistent }: Shape, site: SiteFiles): Mount[] {
  const scratch = (target: string, mode: string): Mount => tmpfsMount(target, ["nosuid", "nodev", `mode=${mode}`]);
  const isOwnFolder = (path: string): boolean => files.realPath(path) === path && files.stat(path) !== undefined;
  const system = [
    bindMount("/proc"),
    bindMount("/sys", "/sys", ["ro", "nosuid", "nodev", "noexec"]),
    bindMount("/dev"),
    scratch("/tmp", "1777"),
    scratch("/run", "755"),
    ...["/var/run", "/var/lock"].filter(isOwnFolder).map((path) => scratch(path, "755")),
  ];
  // Each that a stored root lacks would leave a mount point there, so it gets only those that a network needs.
  const names = [
    "/etc/hosts",
    "/etc/resolv.conf",
    ...["/etc/hostname", "/etc/machine-id"].filter((path) => !isPersistent || files.stat(path)),
  ];
  const config = names
    .filter((path) => existsSync(path))
    .map((path) => bindMount(path, path, ["ro", "nosuid", "nodev", "noexec"]));
  const unless = (name: string, mounts: Mount[]): Mount[] =>
    site.mounts.some((path) => basename(path) === name) ? [] : mounts;
  return [...unless("10-system.fstab", system), ...unless("20-config.fstab", config)].map((mount) => ({
    ...mount,
    pass: -1,
  }));
}

export function stockHooks(
  request: StartRequest,
  shape: Shape,
  files: RootFiles,
  site: SiteFiles,
  settings: Settings,
): StockResult {
  const { env } = settings;
  const { isPersistent } = shape;
  const runs = (name: StockName): boolean => !site.isReplaced(name);
  const account = accountOf(shape.owner, shape.remapRoot, files, env);
  const variables: Record<string, string> = {};
  const mounts: Mount[] = [];
  const steps = [
    ...mountSteps(tmpfsMount(OWN, ["nosuid", "nodev", "mode=755"]), stubModeOf(shape, files)),
    ...systemSteps(shape, runs, settings),
  ];
  // It is where /var/lock leads in most images.
  if (!isPersistent || files.stat("/run")) steps.push(quietly(folder("/run/lock", 0o1777)));

  for (const [path, text] of runs("users") ? userFiles(account, files) : []) {
    const own = `${OWN}/${basename(path)}`;
    if (!isPersistent) steps.push(file(path, text));
    else if (files.stat(path) && shape.owner.uid !== 0)
      steps.push(file(own, text), ...mountSteps(bindMount(ROOTFS + own, path, ["ro"])));
  }
  if (runs("users") && !isPersistent && !files.stat(account.home)) steps.push(quietly(folder(account.home)));

  if (runs("localtime") && existsSync("/etc/localtime")) {
    // The image's is a link to a zone's file, which must keep its own meaning. And tzdata's set-up replaces that link.
    const target = isPersistent ? `${OWN}/localtime` : "/etc/localtime";
    steps.push(file(target, ""), ...mountSteps(bindMount("/etc/localtime", target, ["ro"])));
  }
  if (runs("apt") && shape.owner.uid === 0 && !shape.isSuperuser && files.stat("/etc/apt")) {
    // apt checks that it has become its sandbox's user, who does not exist here.
    steps.push(file(`${OWN}/apt.conf`, 'APT::Sandbox::User "root";\n'));
    variables.APT_CONFIG = `${OWN}/apt.conf`;
  }
  if (runs("home") && shape.mountHome) {
    if (!env.HOME) throw new QrmiError("invalid_input", "the home folder cannot be mounted, as HOME is not set.");
    mounts.push(bindMount(env.HOME, account.home, ["nosuid"], "the home folder"));
    variables.HOME = account.home;
  }
  if (runs("pmi") && (request.pmi ?? Boolean(env.PMI_FD || env.PMIX_RANK || site.hasEnroots("pmi")))) {
    mounts.push(...pmiMounts(env));
    Object.assign(variables, pmiVariables(env));
  }
  const defaults = {
    ...(shape.isLogin && { HOME: account.home, USER: account.name, LOGNAME: account.name, SHELL: account.shell }),
    ...(isPersistent && runs("localtime") && existsSync("/etc/localtime") && { TZ: `:${OWN}/localtime` }),
  };
  return { steps: [...steps, readOnlyStep(OWN)], mounts, touched: [OWN, account.home], defaults, variables };
}

function systemSteps({ namespaces }: Shape, runs: (name: StockName) => boolean, { restrictDev }: Settings): Step[] {
  const steps: Step[] = [];
  if (namespaces.includes("net")) {
    // The machine's /sys lists the machine's network cards.
    const options = ["x-create=dir", "ro", "nosuid", "nodev", "noexec"];
    steps.push(...mountSteps({ source: "sysfs", target: "/sys", type: "sysfs", options }));
    steps.push(...mountSteps(bindMount("/sys/fs/cgroup", undefined, ["ro", "nofail", "silent"])));
  }
  if (runs("cgroups")) steps.push(...cgroupSteps());
  const ownIpc = namespaces.includes("ipc");
  if (runs("devices") && (restrictDev || ownIpc)) {
    const input = readlinkSync("/proc/self/fd/0");
    const terminal = /^\/dev\/(pts\/|tty)\d/.test(input) ? input : undefined;
    steps.push(...minimalDevSteps({ ownIpc, extras: ["hugepages", "log"], terminal }));
  }
  return steps;
}
