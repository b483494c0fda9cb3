import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { encodePlan, file, folder, otherwise, quietly, step } from "../../src/containers/runtime/plan.js";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { compileWith, run } from "../c/sanitized.js";
import { scratch, scratchInMemory } from "../support/scratch.js";
import { AWKWARD, OBEYED } from "./awkward.js";
import { damaged, FUZZING, runs } from "./runs.js";

test("the launcher reads a damaged plan within its bounds, and its errors steer no terminal", FUZZING, async () => {
  const steps = readFileSync(join(PACKAGE_ROOT, "native/launcher/launcher.h"), "utf8").match(/\bstep_(?!function)\w+/g);
  const stubs = steps.map((name) => `-Wl,--defsym=${name}=any_step`);
  const [program, cwd] = [await compileWith("plan", scratch(), ["-D_GNU_SOURCE", ...stubs]), scratchInMemory()];
  const read = (plans: Buffer[]) => {
    for (const [at, plan] of plans.entries()) writeFileSync(join(cwd, `${at}`), plan);
    return run(program, Object.keys(plans), { cwd, maxBuffer: 2 ** 26 });
  };

  const good = encodePlan([
    folder("/a"),
    quietly(file("/b", "fail")),
    otherwise(step("exec", ["a", "b"], "no", "So.")),
  ]);
  const { stdout, stderr } = await read([good, ...AWKWARD.map((path) => encodePlan([file(path, "fail")]))]);
  expect(stdout).toBe(`0${"1".repeat(AWKWARD.length)}`);
  expect(stderr.match(/^qrun: cannot write .*: operation not permitted\.\n/gm)?.join("")).toBe(stderr);
  expect(stderr).not.toMatch(OBEYED);

  const odd = fc.sample(damaged([good], ["\0", "\0-1\0", "\x0018446744073709551615\0", "else", "mount"]), runs(500));
  while (odd.length > 0) {
    const some = odd.splice(0, 500);
    expect((await read(some)).stdout).toMatch(new RegExp(`^[01]{${some.length}}$`));
  }
});
