/** Each check runs in a process of its own, so that a dead mount or a crash in an addon stops only that one. */
import { type ChildProcess, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { causeOf } from "../core/errors.js";
import type { Environment } from "../host/settings.js";
import { type CheckName, type Finding, failed } from "./finding.js";

const WAITS_FOR: Record<CheckName, string> = {
  node: "the file system that QRMI is installed on",
  home: "the file system of QRMI_HOME",
  service: "the service",
  munge: "munged",
  slurm: "slurmctld, munged or the service",
  namespaces: "the file system that QRMI is installed on",
  fuse: "squashfuse, or the file system of TMPDIR",
  python: "Python, or the file system that it is on",
};
/** A timer of more than 2^31 ms would fire at once. */
const MAX_SECONDS = 86_400;
const GRACE_MS = 3000;

export interface Examination {
  /** Node's arguments for a process that prints a check's findings, one line of JSON each. */
  argumentsFor(name: CheckName, scratch: string): string[];
  readonly env: Environment;
  readonly seconds: number;
  readonly signal: AbortSignal;
}

/** What was found before the time was up is kept. */
export async function examine(name: CheckName, { argumentsFor, env, seconds, signal }: Examination) {
  const scratch = join(tmpdir(), `qrmi-doctor-${randomBytes(8).toString("hex")}`);
  const child = spawn(process.execPath, argumentsFor(name, scratch), {
    env,
    stdio: ["ignore", "pipe", "pipe"],
    // A group of its own, with whatever it starts.
    detached: true,
  });
  const findings: Finding[] = [];
  let said = "";
  child.stderr?.on("data", (text) => {
    said = (said + text).slice(-2000);
  });
  // With no descriptors left there are no pipes, and the "error" event follows.
  if (child.stdout)
    createInterface({ input: child.stdout }).on("line", (line) => {
      if (/^\{"item":.*\}$/.test(line)) findings.push(JSON.parse(line));
    });

  let timer: NodeJS.Timeout | undefined;
  const last = await new Promise<Finding | undefined>((resolve) => {
    const died = (how: string): void =>
      resolve(
        failed("check", `its process ${how}.`, "`qrun doctor node` tries the installation. Also see `ulimit -a`."),
      );
    const advice = `Look at ${WAITS_FOR[name]}. If that is only slow, give a longer --timeout.`;
    const late = failed("check", `it did not end in ${seconds} s.`, advice);
    timer = setTimeout(resolve, Math.min(seconds, MAX_SECONDS) * 1000, late);
    signal.addEventListener("abort", () => resolve(undefined));
    child.on("error", (error) => died(`could not be started: ${causeOf(error)}`));
    child.on("close", (code, killer) => {
      if (code === 0) return resolve(undefined);
      const words = /^(?:qrun|\w*Error): (.*?)\.?$/m.exec(said)?.[1];
      died(`${killer ? `was ended by ${killer}` : `exited with code ${code}`}${words ? `: ${words}` : ""}`);
    });
  });
  clearTimeout(timer);
  if (child.exitCode === null && child.signalCode === null && signalGroup(child, "SIGTERM"))
    await once(child, "exit", { signal: AbortSignal.timeout(GRACE_MS) }).catch(() => {});
  signalGroup(child, "SIGKILL");
  // One that waits for a dead mount may outlast even that signal.
  for (const pipe of child.stdio) pipe?.destroy();
  child.unref();
  await rm(scratch, { recursive: true, force: true }).catch(() => {});
  return last ? [...findings, last] : findings;
}

/** False if all of its processes have ended. */
function signalGroup({ pid }: ChildProcess, signal: NodeJS.Signals): boolean {
  try {
    return pid !== undefined && process.kill(-pid, signal);
  } catch {
    return false;
  }
}
