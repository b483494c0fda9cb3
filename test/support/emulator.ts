import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { isolatedEnv, QRUN, Running } from "./processes.js";

/** `qrun emulate` as a child process. It outlives a single test, so whoever starts it stops it. */
export class Emulator {
  declare readonly url: string;
  declare readonly iam_url: string;
  declare readonly auth_url: string;
  declare readonly project_id: string;
  declare readonly munge_socket: string;
  declare readonly crn: string;
  declare readonly key: string;
  declare readonly backend: string;
  declare readonly config: string;
  declare readonly s3_url: string;
  declare readonly s3_accesstoken: string;

  private constructor(readonly process: Running) {}

  static async start(type: string, ...args: (string | number)[]) {
    const folder = mkdtempSync(join(tmpdir(), "qrmi-emulator-"));
    const command = [QRUN, "emulate", type, "--json", ...args.map(String)];
    const running = new Running(process.execPath, command, process.cwd(), isolatedEnv(folder));
    void running.done.then(() => rmSync(folder, { recursive: true, force: true }));
    const [line] = await running.printed(/^\{"url".*\}\n/);
    return Object.assign(new Emulator(running), JSON.parse(line)) as Emulator;
  }

  state() {
    return this.#control("GET", "state");
  }

  fault(fault: object) {
    return this.post("faults", fault);
  }

  clearFaults() {
    return this.#control("DELETE", "faults");
  }

  post(route: string, body: object = {}) {
    return this.#control("POST", route, JSON.stringify(body));
  }

  reset() {
    return this.post("reset");
  }

  async objects(): Promise<string[]> {
    return (await this.#control("GET", "objects")).objects;
  }

  stop() {
    return this.process.kill("SIGTERM");
  }

  async [Symbol.asyncDispose]() {
    await this.stop();
  }

  async #control(method: string, route: string, body?: string) {
    // Not fetch, whose first few calls cost each file of tests a third of a second of CPU.
    const sent = request(new URL(`/emulator/${route}`, this.url), { method, agent: false }).end(body);
    const [reply] = await once(sent, "response");
    const content = JSON.parse(await text(reply));
    if (reply.statusCode >= 300) throw new Error(`${method} /emulator/${route}: ${reply.statusCode} ${content.error}`);
    return content;
  }
}

export type Keys = Record<string, string | number | undefined>;

/** The emulator's config line, with keys added, replaced or, if undefined, left out. */
export function configFor(emulator: Emulator, keys: Keys = {}) {
  const given = Object.fromEntries(emulator.config.split(" ").map((word) => word.split(/=(.*)/s, 2)));
  const all = { ...given, backend: emulator.backend, ...keys };
  return Object.entries(all)
    .flatMap(([key, value]) => (value === undefined ? [] : `${key}=${value}`))
    .join(" ");
}
