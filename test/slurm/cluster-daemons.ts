import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { pauseAfter } from "../support/pause.js";
import { childrenOf } from "../support/processes.js";
import type { View } from "./cluster-view.js";

const PATIENCE_MS = 120_000;

export function killTree(pid: number) {
  const children = childrenOf(pid);
  try {
    process.kill(pid, "SIGKILL");
  } catch {
    // It has ended by itself.
  }
  children.forEach(killTree);
}

export function isListening(port: number) {
  return new Promise<boolean>((resolve) => {
    const socket = connect(port, "127.0.0.1");
    socket.on("error", () => resolve(false)).on("connect", () => resolve(Boolean(socket.destroy())));
  });
}

/** The long-lived processes of one cluster. Each works in the folder of logs, and prints to `NAME.out` there. */
export class Daemons {
  readonly #children = new Map<string, ChildProcess>();

  constructor(
    private readonly logs: string,
    private readonly env: NodeJS.ProcessEnv,
    private readonly view: View,
  ) {}

  start(name: string, command: string[]) {
    const log = openSync(join(this.logs, `${name}.out`), "a");
    const [program, ...args] = this.view.enter(this.logs, ["setpriv", "--pdeathsig=TERM", ...command]);
    this.#children.set(name, spawn(program, args, { cwd: this.logs, env: this.env, stdio: ["ignore", log, log] }));
    closeSync(log);
  }

  async kill(name: string) {
    const child = this.#children.get(name);
    this.#children.delete(name);
    if (child?.kill("SIGKILL")) await once(child, "exit");
  }

  /** Polls until the probe gives something, and fails at once if a daemon has died. */
  async until<T>(what: string, probe: () => Promise<T>) {
    for (const began = Date.now(); Date.now() < began + PATIENCE_MS; await pauseAfter(Date.now() - began)) {
      const found = await probe();
      if (found) return found;
      for (const [name, child] of this.#children) {
        if (child.exitCode === null && child.signalCode === null) continue;
        throw new Error(`${name} has ended:\n${readFileSync(join(this.logs, `${name}.out`), "utf8").slice(-2000)}`);
      }
    }
    throw new Error(`gave up waiting for ${what}`);
  }

  async stop() {
    for (const name of [...this.#children.keys()].reverse()) await this.kill(name);
    this.#steps().forEach(killTree);
  }

  /** A slurmstepd leaves its parent, but stays in our folder of logs. */
  #steps() {
    return readdirSync("/proc")
      .map(Number)
      .filter((pid) => {
        try {
          return readlinkSync(`/proc/${pid}/cwd`) === this.logs && /slurmstepd/.test(readlinkSync(`/proc/${pid}/exe`));
        } catch {
          return false;
        }
      });
  }
}
