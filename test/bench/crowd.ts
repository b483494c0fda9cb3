/** A service, and its clients in a few processes. A fifth of them queue for `qpu`; tasks go to `sim`. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "../../src/client/index.js";
import { BELL, sampler } from "../support/payloads.js";
import { residentMb } from "../support/processes.js";
import { timed } from "./rounds.js";
import type { Stage } from "./stage.js";

const CONFIG = "name=qpu type=simulator lanes=1\nname=sim type=simulator lanes=1";
/** Each takes four descriptors. */
const CLIENTS_PER_PROCESS = 1000;

type Member = ReturnType<Stage["player"]>;

export class Crowd {
  #service: Awaited<ReturnType<Stage["serve"]>>;
  #client: Client;
  #waiters: Member;
  #others: Member[] = [];
  #peakMb = 0;

  constructor(
    private readonly stage: Stage,
    readonly size: number,
  ) {}

  async gather() {
    await this.#serve();
    const env = { QRMI_ENDPOINT: this.#service.endpoint, QRMI_CONNECT_SECONDS: "60" };
    const loader = { NODE_OPTIONS: `--import ${import.meta.resolve("tsx")}` };
    const member = (count: number) =>
      this.stage.player("crowd-member.ts", [count], { ...env, ...loader }, process.execPath);
    this.#client = new Client({ env });
    // One more than waits, as the first holds the lease.
    this.#waiters = member(this.size / 5 + 1);
    for (let left = this.#othersCount; left > 0; left -= CLIENTS_PER_PROCESS) {
      this.#others.push(member(Math.min(left, CLIENTS_PER_PROCESS)));
    }
    assert.equal(await this.callAll(), 100);
    await this.#waiters(["queue"]);
  }

  /** The percentage of clients that get an answer. */
  async callAll() {
    const counts = await Promise.all([this.#waiters, ...this.#others].map((member) => member(["call"])));
    return (100 * counts.reduce((sum, count) => sum + count)) / this.size;
  }

  read = (times: number) =>
    this.#repeat(times, async () => assert.equal((await this.#client.resource("qpu")).waiting_leases, this.size / 5));

  runTask = (times: number) =>
    this.#repeat(times, async () => {
      const { task, result } = await this.#client.run(sampler(BELL), { resource: "sim" });
      assert(task.state === "completed" && result?.includes("BitArray"));
    });

  handOver = (times: number) => this.#costOf(times, () => this.#waiters(["handOver", times]));

  /** In percent of one core. */
  async rest(ms: number) {
    return 100 * (await this.#costOf(ms, () => sleep(ms, []))).cpu;
  }

  /** Kills the service, and gives the seconds until every client has had an answer from the next. */
  async restart() {
    this.peakMb();
    await this.#service.kill();
    const elapsed = await timed(async () => {
      await this.#serve();
      assert.equal(await this.callAll(), 100);
    });
    return elapsed / 1000;
  }

  /** The percentage of the waiters that are granted, each in its turn. */
  async serveWaiters() {
    return (100 * (await this.#waiters(["finish"]))) / (this.size / 5 + 1);
  }

  /** Has each of the others queue a task, and gives the service's CPU for each of the first `count` that then run. */
  async workOffQueue(count: number) {
    const barrier = await this.#client.acquire("sim", { mode: "exclusive" });
    await Promise.all(this.#others.map((member) => member(["submit"])));
    const queuedBefore = await this.#queued();
    await barrier.release();
    const cpuBefore = this.#cpuMs();
    let done = 0;
    for (; done < count; done = queuedBefore - (await this.#queued())) await sleep(100);
    return (this.#cpuMs() - cpuBefore) / done;
  }

  /** Kills all clients while the waiters queue anew, and gives the seconds until a newcomer has both resources. */
  async disperse() {
    await this.#waiters(["queue"]);
    await Promise.all([this.#waiters, ...this.#others].map((member) => member(["die"])));
    return (await timed(() => this.#client.acquire(["qpu", "sim"], { mode: "exclusive" }))) / 1000;
  }

  peakMb() {
    this.#peakMb = Math.max(this.#peakMb, residentMb(this.#service.child.pid, "VmHWM"));
    return this.#peakMb;
  }

  async [Symbol.asyncDispose]() {
    await this.#client?.close();
  }

  get #othersCount() {
    return this.size - this.size / 5 - 1;
  }

  async #serve() {
    this.#service = await this.stage.serve(CONFIG, `state-${this.size}`);
  }

  async #queued() {
    return (await this.#client.resource("sim")).queued_tasks;
  }

  #repeat(times: number, request: () => Promise<unknown>) {
    return this.#costOf(times, async () => {
      const latencies = [];
      while (latencies.length < times) latencies.push(await timed(request));
      return latencies;
    });
  }

  async #costOf(times: number, work: () => Promise<number[]>) {
    const before = this.#cpuMs();
    const latencies = await work();
    return { latencies, cpu: (this.#cpuMs() - before) / times };
  }

  /** Of all the service's threads, ZeroMQ's among them. */
  #cpuMs() {
    const threads = `/proc/${this.#service.child.pid}/task`;
    const nanoseconds = (id: string) => Number.parseInt(readFileSync(`${threads}/${id}/schedstat`, "utf8"), 10);
    return readdirSync(threads).reduce((sum, id) => sum + nanoseconds(id), 0) / 1e6;
  }
}
