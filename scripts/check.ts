/** `check.ts tests` and `check.ts lint`: runs every stage even if one fails, and ends with a line of totals. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";

const python = ".venv/bin/python -m";
/** One pytest, which runs a test at a time, would end last. These share their emulators and vendors' clients. */
const APART = ["test/python/upstream", "test/python/emulators"];

/** REPORT stands for a file of the stage's own. */
const STAGES: Record<string, string[]> = {
  tests: [
    "vitest run --reporter=default --reporter=junit --outputFile.junit=REPORT",
    `${python} pytest -q --junitxml=REPORT ${APART.join(" ")}`,
    `${python} pytest -q --junitxml=REPORT ${APART.map((folder) => `--ignore=${folder}`).join(" ")}`,
  ],
  lint: [
    "biome ci --error-on-warnings",
    "tsc",
    "depcruise src qrun",
    `${python} ruff check`,
    `${python} ruff format --check`,
    `${python} mypy`,
  ],
};

const kind = process.argv[2] ?? "";
const stages = STAGES[kind];
if (!stages) throw new Error(`usage: check.ts ${Object.keys(STAGES).join("|")}`);

// The set-up leaves some of the test tools' modules uncompiled, and each of many processes would compile them anew.
// Tests speak only to loopback, and reading extra authorities would triple the time that each Node takes to start.
const { PYTHONDONTWRITEBYTECODE: _, NODE_EXTRA_CA_CERTS: __, ...env } = process.env;
// Threads that spin while they wait would take the cores from other tests.
Object.assign(env, { OMP_WAIT_POLICY: "passive", OPENBLAS_NUM_THREADS: "1" });
const reports = mkdtempSync(join(tmpdir(), "qrmi-check-"));

// Tests spend much of their time waiting, so the stages run together. Their output is shown one after the other.
const runs = stages.map((command, index) => {
  const report = join(reports, `${index}.xml`);
  const child = spawn(`exec 2>&1; ${command.replace("REPORT", report)}`, {
    shell: true,
    env,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const output = child.stdout.pipe(new PassThrough({ highWaterMark: 2 ** 28 }));
  return { command, report, output, closed: once(child, "close") };
});

const totals = { passed: 0, failed: 0, skipped: 0 };
for (const { command, report, output, closed } of runs) {
  console.log(`\n$ ${command}`);
  for await (const chunk of output) process.stdout.write(chunk);
  const ok = (await closed)[0] === 0;
  const cases = existsSync(report) ? readFileSync(report, "utf8").split("<testcase ").slice(1) : [];
  const failed = cases.filter((text) => /<(failure|error)[ >]/.test(text)).length;
  const skipped = cases.filter((text) => /<skipped[ />]/.test(text)).length;
  // A linter counts as one check. So does a test runner that fails outside any test.
  totals.passed += cases.length > 0 ? cases.length - failed - skipped : Number(ok);
  totals.failed += ok ? failed : Math.max(failed, 1);
  totals.skipped += skipped;
}
rmSync(reports, { recursive: true });

console.log(
  `\n${kind}: ${totals.passed} passed, ${totals.failed} failed${totals.skipped ? `, ${totals.skipped} skipped` : ""}`,
);
process.exitCode = totals.failed > 0 ? 1 : 0;
