import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { Running } from "../support/processes.js";

test("amid every kind of fault, each task ends once and rightly, and nothing leaks", { timeout: 600_000 }, async () => {
  const args = ["--import", "tsx", join(import.meta.dirname, "main.ts"), "--seed", process.env.TEST_SEED || "1"];
  const soak = new Running(process.execPath, args, PACKAGE_ROOT, process.env);
  onTestFinished(() => soak.kill("SIGTERM"));
  const { code, stdout, stderr } = await soak.done;
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toMatch(/^Seed \S+ passed/m);
});
