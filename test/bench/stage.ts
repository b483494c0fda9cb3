/** A benchmark's folder, and the processes that it has started there. */
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { Emulator } from "../support/emulator.js";
import { isolatedEnv, PYTHON, QRUN, Running } from "../support/processes.js";
import { sized } from "./rounds.js";

/** The Pythons that have the peers: upstream's qrmi, and qiskit-ibm-runtime. */
export const PEERS = {
  upstream: join(PACKAGE_ROOT, ".judges", "qrmi", "bin", "python"),
  runtime: join(PACKAGE_ROOT, ".judges", "runtime", "bin", "python"),
};

export function peersAreMissing() {
  return Object.values(PEERS).every(existsSync) ? undefined : "its peers are not installed; run `npm run setup`";
}

export class Stage {
  readonly folder = mkdtempSync(join(tmpdir(), "qrmi-bench-"));
  readonly env: NodeJS.ProcessEnv = {
    ...isolatedEnv(this.folder),
    QRMI_WARM_UP: "yes",
    QRMI_OPTIMISE_EARLY: sized("yes", "no"),
  };
  readonly #running: Running[] = [];

  spawn(command: string, args: string[], env: NodeJS.ProcessEnv = {}) {
    const running = new Running(command, args, this.folder, { ...this.env, ...env });
    this.#running.push(running);
    return running;
  }

  async emulate(type: string, ...args: (string | number)[]) {
    const emulator = await Emulator.start(type, ...args);
    this.#running.push(emulator.process);
    return emulator;
  }

  /** `qrun serve`, with `name` for its state folder. The first one is where this stage's clients go. */
  async serve(config = "name=sim type=simulator", name = "state") {
    const endpoint = `ipc://${this.folder}/${name}.socket`;
    writeFileSync(join(this.folder, `${name}.conf`), config, { mode: 0o600 });
    const options = ["--config", `${name}.conf`, "--state", name, "--listen", endpoint];
    const service = this.spawn(process.execPath, [QRUN, "serve", ...options]);
    await service.printed(/For clients/);
    this.env.QRMI_ENDPOINT ??= endpoint;
    return Object.assign(service, { endpoint });
  }

  /** Runs a program of this folder's to its end, and parses the JSON that it prints. */
  async python(program: string, args: (string | number)[] = [], env: NodeJS.ProcessEnv = {}, python = PYTHON) {
    const { code, stdout, stderr } = await this.spawn(python, [pathOf(program), ...args.map(String)], env).done;
    if (code !== 0) throw new Error(stderr);
    return JSON.parse(stdout);
  }

  /**
   * Starts a program that does one round for each line that it reads, and prints a line of JSON after it. So programs
   * in different Pythons can take turns. See `rounds.py`.
   */
  player(program: string, args: (string | number)[] = [], env: NodeJS.ProcessEnv = {}, python = PYTHON) {
    const running = this.spawn(python, [pathOf(program), ...args.map(String)], env);
    return async (request: unknown = null) => {
      running.stdout = "";
      running.child.stdin?.write(`${JSON.stringify(request)}\n`);
      return JSON.parse((await running.printed(/^round (.*) end/m))[1]);
    };
  }

  async [Symbol.asyncDispose]() {
    for (const running of this.#running.toReversed()) await running.kill("SIGTERM");
    rmSync(this.folder, { recursive: true, force: true });
  }
}

const pathOf = (program: string) => join(import.meta.dirname, program);
