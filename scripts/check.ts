/** `check.ts tests` and `check.ts lint`: runs every stage even if one fails, and ends with a line of totals. */
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const reports = mkdtempSync(join(tmpdir(), "qrmi-check-"));
const report = join(reports, "junit.xml");
const python = ".venv/bin/python -m";

const STAGES: Record<string, string[]> = {
  tests: [
    `vitest run --reporter=default --reporter=junit --outputFile.junit=${report}`,
    `${python} pytest -q --junitxml=${report}`,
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

const totals = { passed: 0, failed: 0, skipped: 0 };
for (const command of stages) {
  console.log(`\n$ ${command}`);
  rmSync(report, { force: true });
  const ok = spawnSync(command, { shell: true, stdio: "inherit" }).status === 0;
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
