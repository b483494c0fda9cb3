/** The site's and the user's drop-in files, and the hooks among them. */
import { existsSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { PACKAGE_ROOT } from "../../host/package.js";
import { isExecutable } from "../../host/programs.js";
import { dropIns } from "../conf-files.js";
import { ROOTFS, STAGE } from "../runtime/namespaces.js";
import { type Step, step } from "../runtime/plan.js";
import { HOOK_LIBRARY, type Settings } from "../settings.js";
import type { ConfScript } from "../start/conf-script.js";
import type { Remainder } from "../start/finish.js";
import type { StartRequest, Variables } from "../start/request.js";
import type { Shape } from "../start/shape.js";
import { layered } from "../start/variables.js";

/** Built in, under the names that enroot's own have. */
const STOCK = {
  apt: "10-aptfix.sh",
  cgroups: "10-cgroups.sh",
  devices: "10-devices.sh",
  home: "10-home.sh",
  localtime: "10-localtime.sh",
  users: "10-shadow.sh",
  pmi: "50-slurm-pmi.sh",
  nvidia: "98-nvidia.sh",
  infiniband: "99-mellanox.sh",
} as const;

export type StockName = keyof typeof STOCK;

export type Hook =
  | { readonly kind: "script"; readonly path: string }
  | { readonly kind: "conf"; readonly path: string; readonly args: readonly string[] }
  | { readonly kind: "stock"; readonly name: "nvidia" | "infiniband" };

export interface SiteFiles {
  readonly environ: readonly string[];
  readonly mounts: readonly string[];
  readonly systemHooks: readonly string[];
  readonly userHooks: readonly string[];
  /** Whether a hooks.d has enroot's own script for this. Ours runs in its place. */
  hasEnroots(name: StockName): boolean;
  /** Whether a hooks.d has the site's own script under that name. It runs in the place of ours. */
  isReplaced(name: StockName): boolean;
}

export function siteFiles({ sysconfPath, configPath }: Settings): SiteFiles {
  const both = (name: string, suffix: string): string[][] =>
    [sysconfPath, configPath].map((parent) => dropIns(join(parent, name), suffix));
  const [system = [], user = []] = both("hooks.d", ".sh").map((paths) => paths.filter(isExecutable));
  const stockNames: string[] = Object.values(STOCK);
  const isEnroots = (path: string): boolean =>
    stockNames.includes(basename(path)) && /^#.*Copyright.*NVIDIA/m.test(readFileSync(path, "latin1"));
  const enroots = [...system, ...user].filter(isEnroots);
  const [systemHooks = [], userHooks = []] = [system, user].map((paths) =>
    paths.filter((path) => !enroots.includes(path)),
  );
  const has = (paths: string[], name: StockName): boolean => paths.some((path) => basename(path) === STOCK[name]);
  return {
    environ: both("environ.d", ".env").flat(),
    mounts: both("mounts.d", ".fstab").flat(),
    systemHooks,
    userHooks,
    hasEnroots: (name) => has(enroots, name),
    isReplaced: (name) => has([...systemHooks, ...userHooks], name),
  };
}

/** In order. An earlier script may yet ask for a device, so the two for devices go along whenever any script runs. */
export function hooksToRun(
  site: SiteFiles,
  conf: ConfScript | undefined,
  args: readonly string[],
  env: Variables,
): Hook[] {
  const script = (path: string): Hook => ({ kind: "script", path });
  const wanted = { nvidia: env.NVIDIA_VISIBLE_DEVICES, infiniband: env.MELLANOX_VISIBLE_DEVICES };
  const stock = (["nvidia", "infiniband"] as const)
    .filter((name) => !site.isReplaced(name) && (wanted[name] || site.systemHooks.length > 0))
    .map((name): [string, Hook] => [STOCK[name], { kind: "stock", name }]);
  const system = [...site.systemHooks.map((path): [string, Hook] => [basename(path), script(path)]), ...stock];
  return [
    ...system.sort(([a], [b]) => (a < b ? -1 : 1)).map(([, hook]) => hook),
    ...site.userHooks.map(script),
    ...(conf?.hasHooks ? [{ kind: "conf", path: conf.path, args } as const] : []),
  ];
}

/** What hooks and the conf script get, and what `${NAME}` in a drop-in file can name. */
export function hookEnvironment(request: StartRequest, shape: Shape, settings: Settings): Variables {
  const switches = {
    REMAP_ROOT: shape.remapRoot,
    ROOTFS_WRITABLE: shape.writable,
    MOUNT_HOME: shape.mountHome,
    LOGIN_SHELL: shape.isLogin,
    ...Object.fromEntries(shape.namespaces.map((name) => [`UNSHARE_${name.toUpperCase()}`, true])),
  };
  const inForce = {
    ...settings.variables,
    ...Object.fromEntries(Object.entries(switches).map(([name, isOn]) => [`ENROOT_${name}`, isOn ? "y" : ""])),
  };
  const annotations = Object.entries(request.annotations ?? {}).map(([key, value]) => [
    `OCI_ANNOTATION_${key.replaceAll(".", "__").replace(/\W/g, "_")}`,
    value,
  ]);
  return layered(
    settings.env,
    // Scripts test a switch with -n, or with -v.
    Object.fromEntries(Object.entries(inForce).map(([name, value]) => [name, value || undefined])),
    Object.fromEntries(annotations),
    {
      ENROOT_PID: String(process.pid),
      ENROOT_ROOTFS: ROOTFS,
      ENROOT_RUNTIME_PATH: STAGE,
      ENROOT_ENVIRON: `${STAGE}/environment`,
      ENROOT_MOUNTS: `${STAGE}/fstab`,
      ENROOT_LIBRARY_PATH: existsSync(join(settings.libraryPath, "common.sh")) ? settings.libraryPath : HOOK_LIBRARY,
    },
  );
}

export interface HookStage {
  readonly hooks: readonly Hook[];
  readonly env: Variables;
  readonly rest: Remainder;
}

export const hookProgram = (name: string): string => join(PACKAGE_ROOT, "dist", "src", "containers", "hooks", name);

/** Hooks need the namespace's capabilities, so a second Node runs them from within, and then finishes the plan. */
export function hookStage(stage: HookStage): Step {
  return step(
    "extend",
    [JSON.stringify(stage), process.execPath, hookProgram("run-hooks.js"), process.execPath],
    "the container was not started",
  );
}
