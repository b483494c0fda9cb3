/** A program that sees only the files that it is given, and no network or other process. */
import { minimalDevSteps } from "../hooks/devices.js";
import { bindMount, tmpfsMount } from "../start/request.js";
import { type CommandLine, launcherCommand } from "./launcher.js";
import { mountSteps, readOnlyStep } from "./mounts.js";
import {
  callerIdentity,
  execStep,
  limitSteps,
  openingSteps,
  pidNamespaceSteps,
  pivotSteps,
  privilegeSteps,
  ROOTFS,
} from "./namespaces.js";
import { step, within } from "./plan.js";

/** Of /tmp and of /dev/shm each, which are in memory. */
const SCRATCH_BYTES = 256 * 2 ** 20;

export interface Sandbox {
  /** Mounted in order. Each is read-only unless it says otherwise. A link is followed, and shows as what it leads to. */
  readonly binds: readonly { readonly source: string; readonly target?: string; readonly writable?: boolean }[];
  readonly command: readonly string[];
  readonly workdir?: string;
  /** In bytes. */
  readonly limits?: { readonly data?: number };
}

/**
 * What to spawn, from this process's main thread. The command gets the child's environment, descriptors and signals,
 * gives it its exit status, and is killed when this process ends.
 */
export function sandboxCommand({ binds, command, workdir = "/", limits = {} }: Sandbox): CommandLine {
  const size = `size=${SCRATCH_BYTES}`;
  const mounts = binds.map(({ source, target, writable }) =>
    bindMount(source, target, [writable ? "rw" : "ro", "nosuid", "rprivate"]),
  );
  return launcherCommand([
    ...openingSteps(callerIdentity(), ["net", "ipc", "uts"]),
    step("die-with-parent", [process.pid], "the sandbox's parent has ended"),
    ...mountSteps(tmpfsMount(ROOTFS, ["mode=755"])),
    within(ROOTFS),
    ...minimalDevSteps({ ownIpc: true, shmOptions: [size] }),
    ...[tmpfsMount("/tmp", ["mode=1777", "nosuid", "nodev", size]), ...mounts].flatMap((each) => mountSteps(each)),
    ...pidNamespaceSteps(),
    readOnlyStep("/dev"),
    readOnlyStep("/"),
    // Where the service runs as root, so does the command, which could then write to /proc/sys.
    readOnlyStep("/proc"),
    ...pivotSteps(),
    step("chdir", [workdir], `cannot enter ${workdir} in the sandbox`),
    ...privilegeSteps(false),
    step("no-new-privileges", [], "cannot give up privileges"),
    ...limitSteps(limits, "hard"),
    execStep(command),
  ]);
}
