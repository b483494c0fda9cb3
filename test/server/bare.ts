/** Clients that check nothing themselves, and a second user, for the tests of limits. */
import { randomBytes } from "node:crypto";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { Dealer } from "zeromq";
import { QRUN } from "../support/processes.js";
import { Site } from "../support/site.js";

export const newId = () => randomBytes(12).toString("hex");
export const needsRoot = process.getuid() !== 0;
if (needsRoot && process.env.CI) throw new Error("the tests of limits need root, to be two users");

export class Bare {
  readonly socket: Dealer;
  /** In the order of their arrival. */
  readonly answers = [];
  readonly turnedAway: Promise<unknown>;
  readonly #waiting = new Map();
  #lastId = 0;
  #sent: Promise<unknown> = Promise.resolve();

  /** A deaf one reads nothing until it is told to `listen`. */
  constructor(endpoint: string, { isDeaf = false, ...options } = {}) {
    const routingId = newId();
    const proof = "curveServerKey" in options ? {} : { plainUsername: "qrmi", plainPassword: routingId };
    const marks = { sendHighWaterMark: 0, receiveHighWaterMark: isDeaf ? 1 : 0 };
    this.socket = new Dealer({ linger: 0, routingId, ...proof, ...marks, ...options });
    onTestFinished(() => this.socket.close());
    this.turnedAway = new Promise((resolve) => this.socket.events.on("handshake:error:auth", resolve));
    this.socket.connect(endpoint);
    if (!isDeaf) this.listen();
  }

  async listen() {
    for await (const [header, body] of this.socket) {
      const answer = { ...JSON.parse(String(header)), body };
      if (!("result" in answer || "error" in answer)) continue;
      this.answers.push(answer);
      this.#waiting.get(answer.id)?.(answer);
      this.#waiting.delete(answer.id);
    }
  }

  ask(op: string, args = {}, body?: Uint8Array | string) {
    const id = String(++this.#lastId);
    return this.send(id, JSON.stringify({ v: 1, id, op, args }), ...(body === undefined ? [] : [body]));
  }

  /** Gives the answer that has this `id`. */
  // biome-ignore lint/suspicious/noExplicitAny: each operation has its own
  send(id: string | null, ...frames: (Uint8Array | string)[]): Promise<any> {
    this.#sent = this.#sent.then(() => this.socket.closed || this.socket.send(frames));
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }

  submit(payload: unknown, args = {}) {
    const body = typeof payload === "string" || payload instanceof Uint8Array ? payload : JSON.stringify(payload);
    return this.ask("task.submit", { task: newId(), program: "sampler", ...args }, body);
  }
}

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

/** A refusal that names the limit and its value, given as in the config file. */
export const over = (setting: string, more = {}) => ({
  error: {
    code: "limit_exceeded",
    limit: setting.split("=")[0],
    message: expect.stringContaining(`the limit is ${setting}.`),
    ...more,
  },
});

const RELAY = `
  const net = require("node:net"), [from, to] = process.argv.slice(1);
  net.createServer((near) => {
    const far = net.connect(to);
    for (const [one, other] of [[near, far], [far, near]]) one.on("error", () => {}).on("close", () => other.destroy()).pipe(other);
  }).listen(from, () => (process.setuid(65534), console.log("relaying")));`;

export class LimitedSite extends Site {
  #resources = "";

  /** `wrapper` is a command that runs the service, such as prlimit. */
  async serveWithin(wrapper: string[], resources: string, settings = "") {
    this.#resources = resources;
    this.write("qpu.conf", `${resources}\n${settings}`);
    this.env.QRMI_ENDPOINT = this.endpoint;
    const [command, ...args] = [...wrapper, QRUN, "serve", "--config=qpu.conf", "--state=state"];
    this.service = this.spawn(command, [...args, `--listen=${this.endpoint}`]);
    await this.service.printed(/For clients/);
    return this;
  }

  async set(settings: string) {
    this.write("qpu.conf", `${this.#resources}\n${settings}`);
    const admin = new Bare(this.endpoint);
    expect(await admin.ask("admin.reload")).toMatchObject({ result: { rules_changed: true } });
    admin.socket.close();
  }

  /** An endpoint whose connections a process of the user nobody passes on, so the kernel says that they are that user's. */
  async otherUser() {
    chmodSync(this.folder, 0o755);
    const path = join(this.folder, "relay");
    await this.spawn(process.execPath, ["-e", RELAY, path, join(this.folder, "socket")]).printed(/relaying/);
    return `ipc://${path}`;
  }

  audit() {
    const lines = readFileSync(join(this.folder, "state", "audit.jsonl"), "utf8").trim();
    return lines.split("\n").map((line) => JSON.parse(line));
  }
}
