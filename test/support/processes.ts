import { type ChildProcess, spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../src/host/package.js";

export const QRUN = join(PACKAGE_ROOT, "dist", "qrun", "main.cjs");
export const PYTHON = join(PACKAGE_ROOT, ".venv", "bin", "python");

/** An environment that leads to no service, site or job of the machine's. */
export function isolatedEnv(folder: string): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(QRMI_|SLURM_|PASQAL_|QISKIT_IBM_|IAM_URL$|AWS_|(https?|no|all)_proxy$)/i.test(name),
  );
  return {
    ...Object.fromEntries(inherited),
    QRMI_HOME: join(folder, "home"),
    QRMI_CONFIG_DIR: join(folder, "etc"),
    // Many tests give the simulator no task, or none after a cancel, and a worker's start is half a second of CPU.
    QRMI_WARM_UP: "no",
    // Few of them run enough tasks to repay the compiler.
    QRMI_OPTIMISE_EARLY: "no",
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_CONFIG_FILE: join(folder, "aws-config"),
    AWS_SHARED_CREDENTIALS_FILE: join(folder, "aws-credentials"),
  };
}

/** A child whose output is kept, and can be waited for. */
export class Running {
  readonly child: ChildProcess;
  readonly done: Promise<{ code: number | null; stdout: string; stderr: string }>;
  stdout = "";
  stderr = "";

  constructor(command: string, args: string[], cwd: string, env: NodeJS.ProcessEnv) {
    this.child = spawn(command, args, { cwd, env });
    for (const name of ["stdout", "stderr"] as const) {
      this.child[name]?.setEncoding("utf8").on("data", (text) => {
        this[name] += text;
        this.child.emit("printed");
      });
    }
    this.done = new Promise((resolve) => {
      this.child.on("close", (code) => resolve({ code, stdout: this.stdout, stderr: this.stderr }));
    });
  }

  printed(pattern: RegExp) {
    return new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(this.stdout + this.stderr);
        if (!match) return;
        this.child.off("printed", look);
        resolve(match);
      };
      this.child.on("printed", look);
      look();
      this.done.then(() => reject(new Error(`ended without printing ${pattern}:\n${this.stdout}${this.stderr}`)));
    });
  }

  /** Ends it, and whatever of its children is waiting for input. */
  async kill(signal: NodeJS.Signals = "SIGKILL") {
    this.child.kill(signal);
    if (signal === "SIGKILL") this.child.stdin?.end();
    return this.done;
  }
}

function procFile(pid: number, name: string) {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    return "";
  }
}

export function isRunning(pid: number) {
  return /^State:\s+[^Z\s]/m.test(procFile(pid, "status"));
}

export function childrenOf(parent: number | undefined) {
  return allPids().filter(
    (pid) =>
      procFile(pid, "stat")
        .replace(/^.*\) \S /s, "")
        .startsWith(`${parent} `) && isRunning(pid),
  );
}

/** The descendants that have no children. */
export function leavesBelow(parent: number | undefined): number[] {
  return childrenOf(parent).flatMap((pid) => {
    const leaves = leavesBelow(pid);
    return leaves.length > 0 ? leaves : [pid];
  });
}

/** The embedded services that this test's clients started, known by their private home. */
export function embeddedServices(env: NodeJS.ProcessEnv) {
  return allPids().filter(
    (pid) =>
      procFile(pid, "cmdline").endsWith("--embedded\0") &&
      procFile(pid, "environ").includes(`QRMI_HOME=${env.QRMI_HOME}\0`),
  );
}

export function environmentOf(pid: number) {
  return procFile(pid, "environ");
}

/** "VmHWM" gives the most that it has ever had. */
export function residentMb(pid: number, field = "VmRSS") {
  return Number(new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(procFile(pid, "status"))?.[1]) / 1000;
}

export function commandOf(pid: number) {
  return procFile(pid, "cmdline").replaceAll("\0", " ").trim();
}

export function allPids() {
  return readdirSync("/proc").map(Number).filter(Number.isInteger);
}
