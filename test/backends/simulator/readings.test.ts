import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { WorkerPool } from "../../../src/backends/simulator/pool.js";
import { Readings } from "../../../src/backends/simulator/readings.js";
import type { Worker } from "../../../src/backends/simulator/worker.js";
import { sampler } from "../../support/payloads.js";
import { isolatedEnv, PYTHON } from "../../support/processes.js";
import { scratch } from "../../support/scratch.js";
import { countsOf } from "../../support/vendor.js";

test("the readings that have gone unused the longest make room, and one that is too large displaces none", () => {
  const readings = new Readings(2600);
  const kept = () => ["a", "b", "c", "d"].filter((key) => readings.recall(key)?.toString("latin1", 0, 1) === key);
  for (const key of ["a", "b", "b"]) readings.keep(key, Buffer.alloc(1000, key));
  readings.recall("a");
  readings.keep("c", Buffer.alloc(1000, "c"));
  readings.keep("d", Buffer.alloc(3000, "d"));
  expect(kept()).toEqual(["a", "c"]);
});

test("a text that one worker has read is parsed by no other, for a task or for a vendor", async () => {
  const [folder, readings] = [scratch(), new Readings()];
  const context = {
    log: pino({ level: "silent" }),
    env: isolatedEnv(folder),
    stateFolder: folder,
    cacheFolder: folder,
  };
  const setup = { name: "sim", memory_mb: 64, max_result_bytes: 2 ** 20, qpy_version: 17, device: null };
  const pool = new WorkerPool(setup, { candidates: [PYTHON], chosenBy: null }, context, 64, readings);
  onTestFinished(() => pool.close());
  const take = () => pool.take(new AbortController().signal, () => {});
  const [one, other] = [await take(), await take()];
  // A worker has the service keep whatever it has parsed, and a recall keeps what it finds.
  const [keep, recall] = [vi.spyOn(readings, "keep"), vi.spyOn(readings, "recall")];
  const parses = () => keep.mock.calls.length - recall.mock.results.filter(({ value }) => value).length;

  const text = (flipped: number) =>
    `include "stdgates.inc"; input float w; input float a; bit[2] C; rx(w) $0; rx(a + 1/2) $1; x $${flipped};
    C[0] = measure $0; C[1] = measure $1;`;
  const run = async (worker: Worker, circuit: string, values: number[]) => {
    let log = "";
    const { result } = await worker.run("sampler", sampler(circuit, values, 3).bytes, (more) => (log += more));
    expect(log).toContain("1/2 is 0");
    return countsOf({ task: { program: "sampler", error: null }, result });
  };

  expect(await run(one, text(2), [Math.PI, 0])).toEqual([{ C: { "01": 3 } }]);
  expect(await run(other, text(2), [0, Math.PI])).toEqual([{ C: { "10": 3 } }]);
  const check = { program: "sampler", action: "check", seed: 0, name: "qpu", qpy_version: 17, device: null } as const;
  const { notices } = await one.prepare(check, sampler(text(2), [0, 0], 3).bytes);
  expect([notices, parses()]).toEqual([[expect.stringContaining("1/2 is 0")], 1]);

  expect(await run(other, text(0), [0, 0])).toEqual([{ C: { "01": 3 } }]);
  expect(parses()).toBe(2);
});
