/** A service with a million finished tasks in its store, beside one that has only this run's. */
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { Client } from "../../../src/client/index.js";
import { randomId } from "../../../src/client/lease.js";
import { USAGE_KEYS } from "../../../src/core/usage.js";
import { BELL, sampler } from "../../support/payloads.js";
import { addPast } from "../past.js";
import { inTurns, median, sized, timed } from "../rounds.js";
import { type Row, type Target, within } from "../row.js";
import { Stage } from "../stage.js";

const PAST = sized(1_000_000, 400);
const PAGE = sized(100, 2);
const CONFIG = "name=sim type=simulator\nquota_seconds=1000000000 user=* period=all";
const PAYLOAD = sampler(BELL, null, 100);

class Site {
  service: Awaited<ReturnType<Stage["serve"]>>;
  client: Client;

  constructor(
    private readonly stage: Stage,
    private readonly name: string,
    private readonly past: number,
  ) {}

  async start() {
    this.service = await this.stage.serve(CONFIG, this.name);
    this.client = new Client({ env: this.stage.env, endpoint: this.service.endpoint });
  }

  async stop() {
    await this.client?.close();
    await this.service?.kill("SIGTERM");
  }

  /** Gives the time to the submit's answer, and lets the task end. */
  async submit(key?: string) {
    const id = randomId();
    const elapsed = await timed(() => this.client.submit(PAYLOAD, { resource: "sim", id, key }));
    assert.ifError((await this.client.wait(id)).task.error);
    return elapsed;
  }

  async list(key?: string) {
    assert.equal((await this.client.tasks(PAGE, { key })).length, key ? 1 : PAGE);
  }

  /** The first request for a lease has to find out how much of the quota is left. */
  async restart() {
    await this.stop();
    return timed(async () => {
      await this.start();
      await this.client.acquire("sim");
    });
  }

  async ask(op, args = {}) {
    return (await this.client.connection.call(op, args)).result;
  }

  /** Gives the time of the whole report, and the longest that another request has waited meanwhile. */
  async usage() {
    let [longest, isDone] = [0, false];
    const report = timed(async () => {
      const sums = await this.ask("admin.usage", { by: USAGE_KEYS }).finally(() => (isDone = true));
      assert(sums.reduce((count, sum) => count + sum.tasks, 0) > this.past);
    });
    while (!isDone) longest = Math.max(longest, await timed(() => this.client.resources()));
    return { whole: await report, longest };
  }

  [Symbol.asyncDispose]() {
    return this.stop();
  }
}

export async function run(): Promise<Row[]> {
  await using stage = new Stage();
  stage.env.QRMI_WARM_UP = "no";
  await using full = new Site(stage, "full", PAST);
  await using empty = new Site(stage, "empty", 0);
  await empty.start();
  for (const key of [undefined, undefined, undefined, "model"]) await empty.submit(key);
  await empty.stop();
  cpSync(join(stage.folder, "empty"), join(stage.folder, "full"), { recursive: true });
  addPast(join(stage.folder, "full"), PAST);
  await Promise.all([full.start(), empty.start()]);

  const rows: Row[] = [];
  const both = <T>(measure: (site: Site) => Promise<T>, rounds: number, warmUp = 0) =>
    inTurns({ ours: () => measure(full), peer: () => measure(empty) }, sized(rounds, 1), sized(warmUp, 0));
  const add = (title: string, { ours, peer }, target?: Target, figure = median) => {
    const beside = { peerTitle: "With an empty store", unit: "ms", target } as const;
    rows.push({ title: `With a million tasks stored: ${title}`, ours: figure(ours), peer: figure(peer), ...beside });
  };
  const timing = (work: (site: Site) => Promise<unknown>) => both((site) => timed(() => work(site)), 100, 10);
  // The mean, since only some submits meet a checkpoint of SQLite's.
  const mean = (values: readonly number[]) => values.reduce((sum, value) => sum + value) / values.length;
  const target = within(2);

  add("submit", await both((site) => site.submit(), 200, 20), target, mean);
  add("submit with a new key", await both((site) => site.submit(randomId()), 100), target, mean);
  add("list the newest 100", await timing((site) => site.list()), target);
  add("list by key", await timing((site) => site.list("model")), target);
  add("`qrun admin status`", await timing((site) => site.ask("admin.status")));
  add("`qrun admin audit`", await both((site) => timed(() => site.ask("admin.audit")), 5));
  const usage = await both((site) => site.usage(), 1);
  add("`qrun admin usage` of them all", usage, undefined, ([{ whole }]) => whole);
  add("another request's longest wait during that", usage, undefined, ([{ longest }]) => longest);
  add("restart, until a lease is granted", await both((site) => site.restart(), 5), target);
  return rows;
}
