/** The two programs that native/ builds. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { causeOf, QrmiError } from "../../core/errors.js";
import { BLOCKING, INHERITED } from "../../host/descriptors.js";
import { PACKAGE_ROOT, SET_UP } from "../../host/package.js";
import { encodePlan, planWords, type Step, step } from "./plan.js";

const LAUNCHER = join(PACKAGE_ROOT, "native", "build", "qrmi-launcher");
const ADDON = join(PACKAGE_ROOT, "native", "build", "addon.node");

interface Addon {
  become(launcher: string, plan: Buffer, kept: readonly number[], blocking: readonly number[]): never;
  visit(launcher: string, plan: Buffer, look: (pid: number) => void): string;
  lock(fd: number): void;
  /** These two give 0 or errno. */
  tryLock(fd: number, isShared: boolean): number;
  whiteOut(path: Buffer): number;
}

export function launcherPath(): string {
  return built(LAUNCHER);
}

export const isBuilt = (): boolean => existsSync(LAUNCHER);

function built(path: string): string {
  if (existsSync(path)) return path;
  throw new QrmiError(
    "containers_unavailable",
    `the container runtime is not built. Install gcc, g++ and make, and ${SET_UP}.`,
  );
}

let loaded: Addon | undefined;

export function addon(): Addon {
  if (!loaded) {
    const module = { exports: {} as Addon };
    process.dlopen(module, built(ADDON));
    loaded = module.exports;
  }
  return loaded;
}

/** This process becomes the launcher, with its id, its inherited descriptors, and `descriptors` too. */
export function become(steps: readonly Step[], descriptors: readonly number[] = []): never {
  const [native, path, plan] = [addon(), launcherPath(), encodePlan(steps)];
  try {
    return native.become(path, plan, [...INHERITED, ...descriptors], BLOCKING);
  } catch (error) {
    throw new QrmiError("containers_unavailable", `cannot run ${path}: ${causeOf(error)}.`);
  }
}

/**
 * Runs `steps` in a child, and `look` while that still lives. `look` gets its folder in /proc, and what it opens there
 * outlasts it. `title` is what the steps mount.
 */
export function visit<T>(steps: readonly Step[], title: string, look: (folder: string) => T): T {
  const plan = encodePlan([...steps, step("pause", [], "cannot report the mount")]);
  const [native, path] = [addon(), launcherPath()];
  const found: T[] = [];
  let [said, doing] = ["", `run ${path}`];
  try {
    said = native.visit(path, plan, (pid) => {
      doing = `read ${title}`;
      found.push(look(`/proc/${pid}`));
    });
  } catch (error) {
    said = `cannot ${doing}: ${causeOf(error)}.`;
  }
  if (found.length > 0) return found[0] as T;
  throw new QrmiError("containers_unavailable", said.trim().replace(/^qrun: /gm, "") || `cannot mount ${title}.`);
}

export interface CommandLine {
  readonly file: string;
  readonly args: readonly string[];
}

/** For `spawn`. Every user can read arguments, so such a plan must hold no secret. */
export function launcherCommand(steps: readonly Step[]): CommandLine {
  return { file: launcherPath(), args: ["--", ...planWords(steps)] };
}
