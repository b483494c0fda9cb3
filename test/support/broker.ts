import { setImmediate as nextTurn } from "node:timers/promises";
import { pino } from "pino";
import type { Backend, Execution, Outcome } from "../../src/backends/backend.js";
import { Broker } from "../../src/broker/broker.js";
import { PROGRAMS } from "../../src/core/task.js";
import { Store } from "../../src/store/store.js";

/** A stand-in for a vendor, whose tasks end when the test says so. */
export class ScriptedBackend implements Backend {
  readonly running = new Map<
    string,
    { execution: Execution; resolve(outcome: Outcome): void; reject(error: unknown): void }
  >();
  readonly calls: string[] = [];
  cleanUp?: Backend["cleanUp"];
  sendAhead?: Backend["sendAhead"];

  constructor(private readonly quiet: () => Promise<void>) {}

  describe() {
    return { simulated: false, programs: PROGRAMS, qubits: 1, needsTranspiling: true, qpyVersion: 17, trouble: null };
  }

  async target() {
    return { configuration: {}, properties: null };
  }

  run(execution: Execution) {
    return this.#begin("run", execution);
  }

  resume(execution: Execution) {
    return this.#begin("resume", execution);
  }

  async close() {
    this.running.clear();
  }

  /** A task that is being cancelled ends as that, unless it is given a result all the same. */
  async finish(id: string, result?: Buffer | Error) {
    const task = this.running.get(id);
    if (!task) throw new Error(`${id} is not running`);
    this.running.delete(id);
    const outcome = result ?? (task.execution.signal.aborted ? new Error("stopped") : Buffer.from(id));
    if (outcome instanceof Error) task.reject(outcome);
    else task.resolve({ result: outcome, usage: { seconds: 1, shots: 1 }, calibratedAt: null });
    await this.quiet();
  }

  #begin(call: string, execution: Execution) {
    this.calls.push(`${call} ${execution.task.id}`);
    execution.running();
    return new Promise<Outcome>((resolve, reject) =>
      this.running.set(execution.task.id, { execution, resolve, reject }),
    );
  }
}

export const caller = (holder: string, owner = "user") => ({
  owner,
  holder,
  user: { uid: process.getuid(), name: owner, groups: [] },
});

/** The real broker on a real SQLite file. */
export class Rig {
  readonly backend = new ScriptedBackend(() => this.quiet());
  store!: Store;
  broker!: Broker;
  onVerdict = (_verdict) => {};

  constructor(
    readonly folder: string,
    lanes: Record<string, number>,
  ) {
    this.#open(lanes);
  }

  #open(lanes: Record<string, number>) {
    this.store = new Store(this.folder);
    const common = { type: "scripted", maxLockSeconds: 600, settings: {}, unusable: null, folder: "", origin: "" };
    const policy = { access: { users: [], groups: [], accounts: [] }, pools: [], outsideJobs: false, onDemandJobs: 1 };
    const resources = Object.entries(lanes).map(([name, count]) => ({
      definition: { ...common, policy, name, lanes: count },
      backend: this.backend,
    }));
    this.broker = new Broker(this.store, resources, pino({ level: "silent" }), {
      onVerdict: (verdict) => this.onVerdict(verdict),
    });
  }

  /** Resolves when the broker has done all that the last change set off. */
  async quiet() {
    await nextTurn();
    await this.store.durable();
    await nextTurn();
  }

  async restart(lanes: Record<string, number>, absent: string[] = []) {
    await this[Symbol.asyncDispose]();
    this.#open(lanes);
    this.broker.setAbsent(new Set(absent));
    await this.quiet();
  }

  /** The lease's token is also the name of its holder. */
  request(token: string, mode, resources = ["a"], more = {}) {
    return this.broker.leases.request(caller(token), token, { mode, resources, label: token, ...more });
  }

  async submit(id: string, lease: string | null, more = {}, holder = lease ?? "nobody") {
    const submission = { id, lease, program: "sampler", payload: Buffer.from(id), resource: "a", ...more } as const;
    const task = await this.broker.tasks.submit(caller(holder), submission);
    await this.quiet();
    return task;
  }

  task(id: string) {
    return this.broker.tasks.find(caller("anyone"), id);
  }

  get running() {
    return [...this.backend.running.keys()];
  }

  async [Symbol.asyncDispose]() {
    await this.broker.close();
    await this.store.close();
  }
}
