/** Running one more command in a container. */
import { closeSync, constants, fstatSync, openSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { codeOf, QrmiError } from "../../core/errors.js";
import { ifThere } from "../../host/files.js";
import { become } from "../runtime/launcher.js";
import { execStep, privilegeSteps, supervise } from "../runtime/namespaces.js";
import { type Step, step } from "../runtime/plan.js";
import type { Settings } from "../settings.js";
import { openCatalogue } from "../store/catalogue.js";
import { enterStep } from "./command.js";
import { environmentStep } from "./finish.js";
import type { JoinRequest, Variables } from "./request.js";
import { isCommand, processAt, type Running, runningContainers } from "./running.js";
import { layered, splitVariable } from "./variables.js";

/** The user namespace comes first, as it gives the right to enter the others. */
const NAMESPACES = ["user", "cgroup", "ipc", "uts", "net", "pid", "mnt"];
const O_PATH = 0o10000000;

/** A container that cannot vanish, or be mistaken for another that gets the same process id. */
export interface Pinned {
  readonly pid: number;
  /** Those that differ from the caller's. */
  readonly namespaces: ReadonlyMap<string, number>;
  readonly root: number;
  readonly isRoot: boolean;
  readonly variables: Variables;
  readonly workdir: string;
  /** What a keeper has to tell, as `hold` got it. */
  readonly note: string | undefined;
  close(): void;
}

/** Undefined if there is no such process, or if it ends meanwhile. */
export function pinProcess(pid: number, { isKeeper = false } = {}): Pinned | undefined {
  const opened: number[] = [];
  const open = (path: string, flags = constants.O_RDONLY): number =>
    opened[opened.push(openSync(path, flags)) - 1] ?? -1;
  const close = (): void => {
    for (const fd of opened.splice(0)) closeSync(fd);
  };
  let folder = "";
  try {
    folder = `/proc/self/fd/${open(`/proc/${pid}`)}`;
    const namespaces = new Map(
      NAMESPACES.map((name) => [name, open(`${folder}/ns/${name}`)] as const).filter(
        ([name, fd]) => fstatSync(fd).ino !== statSync(`/proc/self/ns/${name}`).ino,
      ),
    );
    const read = (name: string): string => readFileSync(`${folder}/${name}`, "utf8");
    const pinned: Pinned = {
      pid,
      namespaces,
      isRoot: namespaces.has("user") && /^\s*0\s/.test(read("uid_map")),
      variables: Object.fromEntries(read("environ").split("\0").filter(Boolean).map(splitVariable)),
      workdir: readlinkSync(`${folder}/cwd`).replace(/.* \(deleted\)$/s, "/"),
      note: isKeeper ? read("fd/0") : undefined,
      // Last, since it fails for a process that has begun to end, whose environment reads as empty.
      root: open(`${folder}/root`, O_PATH),
      close,
    };
    closeSync(opened.shift() ?? -1);
    if (hasMemory(`/proc/${pid}`)) return pinned;
    close();
    return undefined;
  } catch (error) {
    const isAlive = folder !== "" && hasMemory(folder);
    close();
    if (isAlive && /^(EACCES|EPERM)$/.test(codeOf(error) ?? ""))
      throw new QrmiError("permission_denied", `process ${pid} is not yours, so you cannot join it.`);
    if (/^(ENOENT|ESRCH|EACCES|EINVAL)$/.test(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}

/** The first thing that an ending process gives up. */
const hasMemory = (folder: string): boolean =>
  /^[1-9]/.test(ifThere(() => readFileSync(`${folder}/statm`, "latin1")) ?? "");

export function pinRunning({ processes, keeper }: Running): Pinned | undefined {
  for (const pid of [...processes.map((each) => each.pid), ...(keeper ? [keeper] : [])]) {
    const pinned = pinProcess(pid);
    if (pinned) return pinned;
  }
  return undefined;
}

/** By a process's id, or by the name of a stored container or of a squashfs file. Of several, the oldest is taken. */
export function pinContainer(which: number | string, settings: Settings): Pinned | undefined {
  if (typeof which === "number") {
    const found = processAt(`/proc/${which}`);
    if (!found || isCommand(found)) return pinProcess(which);
    // What `start --pid` leaves in the caller's hands is outside the PID namespace, and has the caller's variables.
    const namespace = (pid: number) => ifThere(() => readlinkSync(`/proc/${pid}/ns/mnt`));
    const running = runningContainers().find(({ pid }) => namespace(pid) === namespace(which));
    return running && pinRunning(running);
  }
  const stored = which.includes("/") ? undefined : openCatalogue(settings).rootOf(which);
  for (const running of runningContainers()) {
    const pinned = running.root === (stored ?? resolve(which)) ? pinRunning(running) : undefined;
    if (pinned) return pinned;
  }
  return undefined;
}

/** This process enters the container, and goes on with `steps`. */
export function enter(
  { pid, namespaces, root, isRoot }: Pinned,
  steps: readonly Step[],
  before: readonly Step[] = [],
): never {
  if (!namespaces.has("mnt"))
    throw new QrmiError("invalid_input", `process ${pid} is not in a container, or is in this one.`);
  const joining = [...namespaces].map(([name, fd]) =>
    step("join", [fd], `cannot join the ${name} namespace of process ${pid}`),
  );
  const plan = [
    ...before,
    step("remember-proc", [], "cannot open /proc"),
    ...joining,
    step("enter", [root], `cannot enter the root of process ${pid}`),
    ...(namespaces.has("pid") ? [supervise()] : []),
    ...(namespaces.has("user") ? privilegeSteps(isRoot, namespaces.has("uts")) : []),
    ...steps,
  ];
  return become(plan, [...namespaces.values(), root]);
}

/** This process becomes the command. */
export function joinContainer(pinned: Pinned, { command, env, workdir = pinned.workdir }: JoinRequest): never {
  return enter(pinned, [environmentStep(layered(pinned.variables, env)), enterStep(workdir), execStep(command)]);
}
