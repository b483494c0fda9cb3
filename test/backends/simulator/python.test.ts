import { readdirSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { WorkerPool } from "../../../src/backends/simulator/pool.js";
import { BELL, sampler } from "../../support/payloads.js";
import { isolatedEnv, PYTHON } from "../../support/processes.js";
import { scratch } from "../../support/scratch.js";
import { makeWheels } from "./wheels.js";

test("with no Python that has Aer, the simulator makes one, shows its progress, and leaves nothing if it cannot", async () => {
  const [wheels, cacheFolder] = [scratch(), scratch()];
  const PATH = `${join(PYTHON, "..")}:${process.env.PATH}`;
  const env = {
    ...isolatedEnv(cacheFolder),
    PATH,
    PIP_NO_INDEX: "1",
    PIP_FIND_LINKS: wheels,
    PIP_CONFIG_FILE: "/dev/null",
  };
  const setup = { name: "sim", memory_mb: 100, max_result_bytes: 1e6, qpy_version: 17, device: null };
  const context = { log: pino({ level: "silent" }), env, cacheFolder, stateFolder: cacheFolder };
  const pool = new WorkerPool(setup, { candidates: ["/no/such/python"], chosenBy: null }, context);
  onTestFinished(() => pool.close());
  const progress = [];
  const take = () => pool.take(new AbortController().signal, (step) => progress.push(step));

  await expect(take()).rejects.toThrow(
    /could not install one in .*No matching distribution found for qiskit.*Set QRMI_PYTHON/,
  );
  expect(readdirSync(cacheFolder)).toEqual([]);

  makeWheels(wheels);
  const worker = await take();
  expect(await worker.run("sampler", sampler(BELL, null, 7).bytes, () => {})).toMatchObject({ usage: { shots: 7 } });
  expect(progress).toContain("installing Qiskit Aer for the simulator (once only): installing collected packages");
  expect(readdirSync(cacheFolder)).toEqual([expect.stringMatching(/^python-\w+-\w{8}$/)]);
  expect(pool.trouble).toBeNull();
});
