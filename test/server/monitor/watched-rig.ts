import { pino } from "pino";
import { onTestFinished, vi } from "vitest";
import { Monitor } from "../../../src/server/monitor/monitor.js";
import { Rig } from "../../support/broker.js";
import { scratchInMemory } from "../../support/scratch.js";
import { get, scrape } from "./scrape.js";

export const NOON = Date.parse("2026-03-02T12:00:00Z");

const entry = (name: string, value: number, unit = "") => ({ name, value, unit });
const gate = (name: string, qubits: number[], error: number) => ({
  gate: name,
  qubits,
  parameters: [entry("gate_error", error)],
});

/** Five qubits in a line, calibrated at 09:00. */
export const PROPERTIES = {
  last_update_date: "2026-03-02T10:00:00+01:00",
  qubits: [100, 300, 200, 500, 400].map((t1) => [
    entry("T1", t1, "us"),
    entry("T2", t1 * 500, "ns"),
    entry("readout_error", t1 / 10_000),
  ]),
  gates: [
    ...[0, 1, 2, 3, 4].flatMap((at) => [gate("rz", [at], 0), gate("sx", [at], (at + 1) / 10_000)]),
    ...[0.004, 0.002, 1, 0.006].map((error, at) => gate("cz", [at, at + 1], error)),
  ],
};

/** The real broker, store and monitor, on a clock that moves only when the test says so. */
export class WatchedRig extends Rig {
  monitor!: Monitor;
  readonly logged: string[] = [];
  /** Stand-ins for the parts that need sockets. service.test.ts has the real ones. */
  readonly parts = {
    requests: { open: 0, onAnswer: (..._: unknown[]) => {} },
    identities: { peers: () => [] },
    listener: { isReachable: () => true },
    descriptors: { hasRoomForClient: () => true },
    reloader: { outcomes: { applied: 0, failed: 0, hasLastFailed: false } },
    cluster: undefined,
    slurm: undefined,
  };

  constructor(lanes: Record<string, number>) {
    vi.useFakeTimers({ now: NOON, toFake: ["Date", "performance", "setInterval", "clearInterval"] });
    super(scratchInMemory(), lanes);
    onTestFinished(async () => {
      await this.unwatch();
      await this[Symbol.asyncDispose]();
      vi.useRealTimers();
    });
  }

  async open({ showsNames = false, port = 0 } = {}) {
    const log = pino({ level: "warn" }, { write: (line) => void this.logged.push(JSON.parse(line).msg) });
    const address = { host: "127.0.0.1", port };
    this.monitor = await Monitor.open({ address, stateFolder: this.folder, showsNames, log });
  }

  async watch(options = {}) {
    await this.open(options);
    this.monitor.watch({ ...this.parts, broker: this.broker, store: this.store });
    await this.quiet();
    return this;
  }

  async unwatch() {
    await this.monitor?.stop();
    this.monitor?.close();
    this.monitor = undefined;
  }

  async pass(seconds: number) {
    vi.advanceTimersByTime(seconds * 1000);
    await this.quiet();
  }

  trouble(trouble: string | null) {
    const description = this.backend.describe();
    this.backend.describe = () => ({ ...description, trouble });
  }

  get(path: string) {
    return get(this.monitor.url, path);
  }

  scrape() {
    return scrape(this.monitor.url);
  }

  async resource(name = "a", span = "hour") {
    return (await this.get(`/status.json?span=${span}`)).json().resources.find((each) => each.name === name);
  }
}
