import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { WorkerPool } from "../../../src/backends/simulator/pool.js";
import { containersAreMissing } from "../../containers/rig.js";
import { isolatedEnv } from "../../support/processes.js";
import { scratch } from "../../support/scratch.js";

test.each(containersAreMissing() ? [false] : [false, true])(
  "a Python that is killed as it starts is tried again, and no other is installed for that (confined: %s)",
  async (isConfined) => {
    const [folder, cacheFolder] = [scratch(), scratch()];
    const python = join(folder, "python");
    writeFileSync(python, `#!/bin/sh\necho start >> ${folder}/starts\nkill -KILL $$\n`, { mode: 0o755 });
    const env = { ...isolatedEnv(folder), PIP_NO_INDEX: "1" };
    const secrets = isConfined ? new Set([cacheFolder]) : undefined;
    const context = { log: pino({ level: "silent" }), env, cacheFolder, stateFolder: cacheFolder, secrets };
    const setup = { name: "sim", memory_mb: 100, max_result_bytes: 1e6, qpy_version: 17, device: null };
    const pool = new WorkerPool(setup, { candidates: [python], chosenBy: null }, context);
    onTestFinished(() => pool.close());
    await expect(pool.take(new AbortController().signal, () => {})).rejects.toThrow(
      "is killed each time that it starts",
    );
    expect([readFileSync(join(folder, "starts"), "utf8"), readdirSync(cacheFolder)]).toEqual(["start\n".repeat(3), []]);
  },
);
