import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../src/host/package.js";

export function setup(): void {
  const script = join(PACKAGE_ROOT, "scripts", "build.mjs");
  process.exitCode = spawnSync(process.execPath, [script, "all"], { stdio: "inherit" }).status ?? 1;
}
